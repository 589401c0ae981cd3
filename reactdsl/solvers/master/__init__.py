"""The master equation, solved numerically: state spaces, and transient, first-passage and stationary laws."""
