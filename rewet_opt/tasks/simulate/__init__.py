"""Simulate a re-wetting test."""
