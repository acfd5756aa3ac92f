"""Running circuits on Aer."""
