"""Scores and baseline forecasters."""
