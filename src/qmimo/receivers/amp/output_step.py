"""Moved to `qmimo.receivers.truncated`."""

from qmimo.receivers.truncated import bin_scores as bin_scores
