"""Diagnosis: read random tables, learn each cell's path, and find what does not fit the others."""
