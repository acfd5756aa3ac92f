"""Acquiring counts: running a protocol, resuming a run, and planning one by hand."""
