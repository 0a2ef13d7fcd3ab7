"""Predictions from a fit or a comparison, with intervals that take in the assumed values."""
