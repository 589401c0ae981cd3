"""Compiled loops. They know no model, so each is compiled once. Only `layout` is imported otherwise."""
