"""Figures of results, one kind a file. `drawing` chooses among them."""
