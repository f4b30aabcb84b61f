"""What the latest reports will come to, from how earlier ones were revised."""
