"""Channels from readings, as pure functions on arrays."""
