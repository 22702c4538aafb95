"""Reports that arrive unasked, one a line."""
