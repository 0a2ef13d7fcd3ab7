"""Estimate parameters from measurements."""
