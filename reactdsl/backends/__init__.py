"""The lowered form as something that runs: numpy, machine code on vector lanes, or bytecode."""
