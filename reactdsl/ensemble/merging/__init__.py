"""Merging the runs of a chunk into sums and squared deviations, in compiled code."""
