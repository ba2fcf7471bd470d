"""A path that files of format 2 carry."""
