"""The immutable, checked reaction network that every later stage reads."""
