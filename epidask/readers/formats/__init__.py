"""From bytes to a grid of text with a header."""
