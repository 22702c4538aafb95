"""What gives a reading."""
