"""From a grid of cells to records: the columns' roles, the rows that are read, and the checks."""
