"""Users' files, read into a tensor."""
