"""Unknowns, the simulations that depend on them, and their NLPs for IPOPT. Nothing here names a model."""
