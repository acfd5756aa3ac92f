"""How many shots each protocol needs, found from simulated experiments."""
