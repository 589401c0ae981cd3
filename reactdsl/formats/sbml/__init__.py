"""SBML levels 2 and 3 to a network, and a network to level 3 version 2."""
