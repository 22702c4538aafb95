"""Where a table sends a wave, and the table that sends it best."""
