"""Compiled loops. They know no model, so each is compiled once, and is imported only to be compiled."""
