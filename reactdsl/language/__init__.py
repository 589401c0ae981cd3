"""Model text to a checked network, and back."""
