"""The alarms' method: arrays in, dataclasses out."""
