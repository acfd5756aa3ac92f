"""Protocols and state preparation. Qiskit is imported only when a circuit is built."""
