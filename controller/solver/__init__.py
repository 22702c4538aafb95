"""The optimization behind a decision: gains of tiles, association, and beams and phases."""
