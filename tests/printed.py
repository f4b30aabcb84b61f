"""Holding the lines that the docs show to those that were printed."""

import re

import numpy as np

FIGURE = re.compile(r"\d{4}-\d\d(?:-\d\d)?|\d+(?:,\d{3})*(?:\.\d+)?")
# Processors differ in the last digits, and a search can then end at a slightly different fit.
SHARE = 0.05
MONTHS = np.timedelta64(3, "M")


def figures_agree(shown, printed):
    if shown.count("-") != printed.count("-"):
        return False
    if shown.count("-") == 2:
        return shown == printed
    if shown.count("-") == 1:
        return abs(np.datetime64(shown) - np.datetime64(printed)) <= MONTHS
    last_digit = 10.0 ** -len(shown.partition(".")[2])
    expected, found = (float(each.replace(",", "")) for each in (shown, printed))
    return abs(found - expected) <= max(SHARE * expected, 1.01 * last_digit)


def lines_agree(shown, printed):
    """A line that ends in an ellipsis shows only the start."""
    words = FIGURE.sub("0", shown).split()
    found = FIGURE.sub("0", printed).split()
    if words[-1:] == ["..."]:
        words = words[:-1]
        found = found[: len(words)]
    if words != found:
        return False
    return all(map(figures_agree, FIGURE.findall(shown), FIGURE.findall(printed)))
