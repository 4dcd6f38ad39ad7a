"""The shared look of figures and tables."""
