"""Users' own policies: loading their files, calling them, and checking their answers."""
