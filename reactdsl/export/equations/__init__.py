"""Derivations, equilibria and structure as text, LaTeX, Markdown, JSON and Python.

A notation writes single expressions. A page arranges a record's equations and sentences in some notation, and
`layout` sets the page in a format. `results` joins these to the records.
"""
