"""Which way a series is going at its origin, and its reproduction number."""
