"""What the forecasters share. It knows only arrays."""
