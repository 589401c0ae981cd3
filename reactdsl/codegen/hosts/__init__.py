"""The Python side of each kernel: its memory and its calls. It needs only numpy, so `compile` can copy it."""
