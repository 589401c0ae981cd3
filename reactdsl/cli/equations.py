"""The commands `derive`, `equilibria` and `network`."""

COMMANDS = ()
