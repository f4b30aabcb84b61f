"""Tables that are larger than memory, read by tasks.

The rows are dealt into shares by their location, so that each share holds whole series. Each share
is then read as any table is, and the shares' tensors are joined.
"""
