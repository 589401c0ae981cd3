"""Gillespie's direct method, one run on each vector lane."""
