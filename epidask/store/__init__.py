"""The schema, and every zarr read and write."""
