"""The posterior distribution of the unknowns, by Markov chain Monte Carlo."""
