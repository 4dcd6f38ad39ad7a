"""Trials that record more than a receiver's errors, for the paper's own experiments.

Each is a function of its name in `config.receiver.PROBE_OPTIONS`, in the module named by its first word.
"""
