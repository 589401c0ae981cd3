"""Expression trees, and the one table of the operations in them."""
