"""From a design to circuits."""
