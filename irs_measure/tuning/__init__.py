"""Tuning: probe the room, learn the channels, choose the best table, and check it."""
