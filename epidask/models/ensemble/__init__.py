"""The ensemble's own members, and how members are combined."""
