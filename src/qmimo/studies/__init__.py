"""A study sweeps a system and compares predictions and receivers over the grid."""
