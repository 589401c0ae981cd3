"""The command `convert`."""

COMMANDS = ()
