"""Estimators of channel and data from one received block. Independent of the theory."""
