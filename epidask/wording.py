"""Numbers and lists, as messages and findings spell them."""

import datetime
import difflib
import math
from collections.abc import Iterable


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def chance(value: float) -> str:
    """Return a chance as a percentage. No method here can be certain."""
    if value > 0.99:
        return "over 99%"
    return "under 1%" if value < 0.01 else f"{value:.0%}"


def listed(items: Iterable[object], most: int = 12, among: int = 0) -> str:
    """Return the items in quotes, with the number of those that are not shown.

    `items` may be only the first `among` so many.
    """
    names = [repr(str(item)) for item in items]
    shown = ", ".join(names[:most])
    more = max(len(names), among) - most
    return f"{shown} and {more} more" if more > 0 else shown


def nearest(given: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the nearest choice, or nothing if none is like what was
    given.
    """
    folded = {choice.casefold(): choice for choice in choices}
    holding = [each for each in folded if given.casefold() in each]
    close = difflib.get_close_matches(given.casefold(), folded, 1, 0.5) + holding
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def bracketed(text: str) -> str:
    """Return a text in brackets to follow a word, or nothing for no text."""
    return f" ({text})" if text else ""


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def rounded(value: float, digits: int) -> float:
    """Return a value to so many significant digits."""
    return float(f"{value:.{digits}g}")


def date_in_year(day: float) -> str:
    """Return a day of the year, counted from 1 and going round, as a date such as '26 May'."""
    date = datetime.date(2001, 1, 1) + datetime.timedelta((round(day) - 1) % 365)
    return f"{date.day} {date:%b}"


def with_interval(value: float, lower: float, upper: float) -> str:
    """Return a text such as '0.52 (0.41 to 0.66)', with no more digits than the interval bears.

    Rounding moves no number by more than a quarter of its distance from the next one.
    """
    if not upper > lower:
        return number(rounded(value, 3))
    below, above = (abs(value - end) or upper - lower for end in (lower, upper))

    def spelt(each: float, gap: float) -> str:
        finest = math.floor(math.log10(gap / 2)) if math.isfinite(gap) else math.inf
        digits = min(max(math.floor(math.log10(abs(each) or 1)) - finest + 1, 2), 6)
        return f"{rounded(each, int(digits)):,.12f}".rstrip("0").rstrip(".")

    return f"{spelt(value, min(below, above))} ({spelt(lower, below)} to {spelt(upper, above)})"
