"""What `tau` and `langevin` share: the model as tables, the frame of a kernel, and the length of a step."""
