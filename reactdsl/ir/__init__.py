"""The lowered form of a network, which every solver takes, and its transformations."""
