"""Seeded simulation of many blocks, and the statistics of the result."""
