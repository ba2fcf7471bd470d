"""The likelihood fit of one region, and sweeps over all."""
