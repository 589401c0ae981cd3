"""Stops and events as tables and bytecode, and the one compiled routine that fires them for every solver."""
