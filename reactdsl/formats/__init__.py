"""Other formats, to and from a network."""
