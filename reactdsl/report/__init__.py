"""A model as its own supplement.

`contents` works out the chapters, as blocks whose mathematics is in LaTeX. `html` and `latex` typeset them.
"""
