"""A Rosenbrock integrator for a chain of cells, with the exact derivatives of its own steps."""
