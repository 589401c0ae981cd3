"""The host and drivers of every solver whose kernel advances runs on vector lanes, a block at a time."""
