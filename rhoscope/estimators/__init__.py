"""From counts and their operators to a state."""
