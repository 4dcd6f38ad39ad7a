"""A sampler of the exact posterior: `sampler` is the way in."""
