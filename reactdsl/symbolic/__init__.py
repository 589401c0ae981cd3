"""From a network to its equations, as sympy objects. One file for each derivation."""
