"""The methods of `Model`, one file for each kind of question."""
