"""Things that a sweep moves: turntables, rails, a generator's settings, or a person."""
