"""Receivers for OFDM, whose ADCs act on samples in time."""
