"""Meshes, finite volumes, time integration, sensitivities and observables."""
