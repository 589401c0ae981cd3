"""Seeded random models, checked against an oracle that shares no code with reactdsl."""
