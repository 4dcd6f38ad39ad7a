"""The validated settings of a run. Nothing here imports NumPy, so that the Snakefile loads at once."""
