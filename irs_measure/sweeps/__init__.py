"""Sweeps: apply each entry of a codebook, measure it, and show the readings."""
