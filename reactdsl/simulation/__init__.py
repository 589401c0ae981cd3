"""Running a network: one file for each method, and what they share."""
