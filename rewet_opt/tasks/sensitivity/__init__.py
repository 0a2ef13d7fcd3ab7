"""Rank parameters by their effect."""
