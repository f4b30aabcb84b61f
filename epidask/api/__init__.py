"""What the commands and Python users call: one module for each verb."""
