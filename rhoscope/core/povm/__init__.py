"""Measurements as POVMs: product settings, Pauli bases, their rank, and readout error."""
