"""The role of each column, and publishers' layouts."""
