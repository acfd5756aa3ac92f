"""Measurements, datasets, estimates and metrics. NumPy only; imports no other subpackage."""
