"""Channels from Sionna's ray tracer. Sionna is an extra, and only `runtime.py` imports it."""
