"""A network to kernel source, and kernel source to machine code through a disk cache."""
