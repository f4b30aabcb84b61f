"""What every model's tasks are built from: declarations, options, slices and batches."""
