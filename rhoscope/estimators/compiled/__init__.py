"""Inner loops of the likelihood of seven qubits or more, compiled by Numba when first needed.

Loading them takes half a second, so nothing smaller imports this package.
"""
