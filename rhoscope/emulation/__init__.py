"""Devices: whatever turns a round of settings into counts."""
