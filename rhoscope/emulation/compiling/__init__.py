"""From a user's circuit to the circuits that a gate device runs."""
