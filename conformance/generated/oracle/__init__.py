"""What the manual says that a model means, computed plainly. Nothing here imports reactdsl."""
