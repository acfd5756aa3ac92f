"""Inspecting and rewriting Qiskit circuits, for the layers that simulate or compile them."""
