"""The commands `passage` and `stationary`."""

COMMANDS = ()
