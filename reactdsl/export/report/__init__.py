"""A model as its own supplement.

The chapters are blocks whose mathematics is in LaTeX. `html` and `latex` each set them as one file.
"""
