"""Vary one or two parameters over a grid."""
