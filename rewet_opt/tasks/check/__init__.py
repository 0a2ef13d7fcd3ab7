"""Show how files of measurements are read."""
