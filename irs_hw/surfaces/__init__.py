"""Several boards as one surface: how they hang, and keeping them in service."""
