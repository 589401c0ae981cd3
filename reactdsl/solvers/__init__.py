"""One folder for each solver, and what they share."""
