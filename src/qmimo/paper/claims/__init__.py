"""One function for each kind of claim. It measures a figure from datasets, and never sees the verdict."""
