"""Stand-ins for the makers' libraries. A radio's reader imports them by their bare names."""
