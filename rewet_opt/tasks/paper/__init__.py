"""Redo the computations of Chapwanya, Stockie and Liu, and score their statements."""
