"""From a grid to records: filters, periods and duplicates."""
