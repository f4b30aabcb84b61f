"""The one-season wave model."""
