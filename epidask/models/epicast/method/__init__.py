"""The method itself: arrays in, dataclasses out."""
