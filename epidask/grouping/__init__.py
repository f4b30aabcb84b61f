"""Fuzzy groups of locations."""
