"""Many experiments at once, and the adapters for qiskit-experiments."""
