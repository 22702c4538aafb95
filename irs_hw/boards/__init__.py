"""One package for each kind of board: its codec, its driver and its emulator."""
