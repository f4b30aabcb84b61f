"""Optimisers and compilation support that the models share."""
