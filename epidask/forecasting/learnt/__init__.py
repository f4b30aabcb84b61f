"""The shipped neural networks, on which both the ensemble and the trend draw."""
