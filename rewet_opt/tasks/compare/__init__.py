"""Which mechanisms the readings call for."""
