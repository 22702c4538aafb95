"""Boards that a TOML file describes: its keys, and the driver and emulator made from them."""
