"""`--fix` and `--bounds` as they are given. Each model checks its own names and values."""

from collections.abc import Iterator, Mapping
from typing import Any

from epidask.engine.declaration import Option
from epidask.errors import OptionError


def _pairs(flag: str, given: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        texts = given if isinstance(given, list | tuple) else [given]
        pairs = [str(text).partition("=")[::2] for text in texts]
    names = [str(name).strip() for name, _ in pairs]
    for name, (_, value) in zip(names, pairs, strict=True):
        if names.count(name) > 1:
            raise OptionError(f"{flag} names {name} twice. Give it once.")
        yield name, value


def _plain(given: Any) -> float | str:
    """Return a number, or else a text such as a date."""
    try:
        return str(given) if isinstance(given, bool) else float(str(given))
    except ValueError:
        return str(given)


def _fixed(given: Any) -> dict[str, Any]:
    """Return the values in a mapping, or in texts such as 'delta=0.5'."""
    return {name: _plain(value) for name, value in _pairs("--fix", given)}


def _bounded(given: Any) -> dict[str, list[Any]]:
    """Return the ends in a mapping to pairs, or in texts such as 'delta=0.3:0.7'."""
    found = {}
    for name, ends in _pairs("--bounds", given):
        pair = ends.split(":") if isinstance(ends, str) else ends
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise OptionError(f"--bounds {name} is {ends!r}. Write NAME=LOW:HIGH.")
        found[name] = [*map(_plain, pair)]
    return found


def limits(fix: Mapping[str, Any], bounds: Mapping[str, Any]) -> dict[str, tuple[Any, Any]]:
    """Return the lowest and the highest value of each name, from values that have been checked."""
    found = {name: (low, high) for name, (low, high) in bounds.items()}
    for name, (low, high) in found.items():
        if low > high:
            raise OptionError(
                f"--bounds {name} goes from {low} down to {high}. Put the lower first."
            )
    for name, value in fix.items():
        low, high = found.get(name, (value, value))
        if not low <= value <= high:
            raise OptionError(
                f"--fix {name}={value} is outside its --bounds. Give only one of them."
            )
        found[name] = value, value
    return found


FIX = Option("fix", None, parse=_fixed)
BOUNDS = Option("bounds", None, parse=_bounded)
