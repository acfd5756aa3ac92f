"""Simulated gate devices, and what only they know: the true state and its errors."""
