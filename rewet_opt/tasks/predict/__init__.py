"""Predictions from a fit or a comparison, with intervals that include the uncertainty of assumed values."""
