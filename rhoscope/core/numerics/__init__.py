"""Arrays, operator bases, and fast maps from states to probabilities."""
