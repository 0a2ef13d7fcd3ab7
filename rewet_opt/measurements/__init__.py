"""Readings, and the readers of the files that laboratories keep them in."""
