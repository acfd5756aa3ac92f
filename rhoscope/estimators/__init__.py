"""From counts and their POVM elements to a state."""
