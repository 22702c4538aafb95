"""Finding ports, and boards on them."""
