"""The association network: its input, its file, and the runtime that runs it."""
