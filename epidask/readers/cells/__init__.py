"""Dates and numbers, and whether counts are new or cumulative."""
