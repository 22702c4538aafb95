"""Finding users from power readings, and keeping a beam on each as it moves."""
