"""What fits and designs share: unknowns, the simulations that depend on them, and the NLP over both."""
