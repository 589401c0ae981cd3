"""Sizes far above real use, past which a model is refused instead of exhausting time or memory."""

MOST_FILE_BYTES = 64 * 2**20
DEEPEST_INCLUDE = 50
DEEPEST_EXPRESSION = 120
# Operators, numbers and names in one expression once its functions are written out.
LARGEST_EXPRESSION = 1_000_000
# The statements and members that `for` and ranges make, in all.
MOST_REPEATS = 2_000_000
MOST_DIGITS = 1000
LARGEST_COEFFICIENT = 10**9
