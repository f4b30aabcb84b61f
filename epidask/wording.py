"""Numbers and lists, as messages and findings spell them."""

import difflib
from collections.abc import Iterable


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def chance(value: float) -> str:
    """No method here can be certain."""
    if value > 0.99:
        return "over 99%"
    return "under 1%" if value < 0.01 else f"{value:.0%}"


def listed(items: Iterable[object], most: int = 12) -> str:
    names = [repr(str(item)) for item in items]
    shown = ", ".join(names[:most])
    return f"{shown} and {len(names) - most} more" if len(names) > most else shown


def nearest(given: str, choices: Iterable[str]) -> str:
    """A sentence to follow another; nothing if no choice is like what was given."""
    folded = {choice.casefold(): choice for choice in choices}
    holding = [each for each in folded if given.casefold() in each]
    close = difflib.get_close_matches(given.casefold(), folded, 1, 0.5) + holding
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def bracketed(text: str) -> str:
    """To follow a word; nothing for no text."""
    return f" ({text})" if text else ""


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
