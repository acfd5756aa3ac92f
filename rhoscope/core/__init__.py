"""The data model and the metrics. It needs NumPy alone, and imports nothing above it."""
