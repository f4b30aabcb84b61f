"""Which series have more cases than expected, and how the latest step compares with past
seasons.
"""
