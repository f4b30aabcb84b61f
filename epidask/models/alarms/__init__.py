"""Which series have more cases than expected, and how intense the season is."""
