"""The member that is a set of shipped neural networks."""
