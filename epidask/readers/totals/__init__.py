"""Totals and strata, so that nothing is counted twice."""
