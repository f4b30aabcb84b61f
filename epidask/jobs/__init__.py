"""One module per model: slices of the tensor, to tasks, to result variables."""
