"""The epidemic models: arrays in, dataclasses out."""
