"""What the user knows of FUNNEL's values: `--fix` and `--bounds`, and the tensor's populations."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from epidask.engine.spec import Spec
from epidask.errors import OptionError
from epidask.models.funnel.method.coordinates import Limits
from epidask.timeaxis import parse_date
from epidask.wording import nearest, number

DATE = "reduction_start"
POSSIBLE = {
    "population": (1e-9, math.inf),
    "beta": (1e-3, 50.0),
    "delta": (1e-3, 1.0),
    "gamma": (0.0, 1.0),
    "season_amplitude": (0.0, 1.0),
    "reduction_rate": (0.0, 0.95),
    "reduction_uptake": (1.0, math.inf),
    "import_rate": (0.0, 0.1),
}


def _allowed() -> str:
    ranges = [
        f"{name} ({'above 0' if name == 'population' else f'{low:g} or more'})"
        if high == math.inf
        else f"{name} ({low:g} to {high:g})"
        for name, (low, high) in POSSIBLE.items()
    ]
    return f"Rates are per step. Choose from {', '.join(ranges)} and {DATE} (YYYY-MM-DD)."


def _pairs(flag: str, form: str, given: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        texts = given if isinstance(given, list | tuple) else [given]
        pairs = [str(text).partition("=")[::2] for text in texts]
    for name, value in pairs:
        name = str(name).strip()
        if name not in (*POSSIBLE, DATE):
            hint = nearest(name, [*POSSIBLE, DATE])
            raise OptionError(f"{flag} has no value {name!r}.{hint} Write {form}. {_allowed()}")
        if [each for each, _ in pairs].count(name) > 1:
            raise OptionError(f"{flag} names {name} twice. Give it once.")
        yield name, value


def _value(flag: str, name: str, given: Any, *, is_end: bool = False) -> Any:
    if name == DATE:
        return str(parse_date(given, f"{flag} {name}"))
    low, high = POSSIBLE[name]
    try:
        value = math.nan if isinstance(given, bool) else float(given)
    except (TypeError, ValueError):
        value = math.nan
    if is_end and (value == math.inf or 0 <= value < low):
        return min(max(value, low), high, 1e300)
    if not (low <= value <= high and math.isfinite(value)):
        raise OptionError(f"{flag} {name} cannot be {given!r}. {_allowed()}")
    return value


def fixed(given: Any) -> dict[str, Any]:
    """From a mapping, or from texts such as 'delta=0.5'."""
    pairs = _pairs("--fix", "NAME=VALUE", given)
    return {name: _value("--fix", name, value) for name, value in pairs}


def bounded(given: Any) -> dict[str, list[Any]]:
    """From a mapping to pairs, or from texts such as 'delta=0.3:0.7'."""
    found = {}
    for name, ends in _pairs("--bounds", "NAME=LOW:HIGH", given):
        pair = ends.split(":") if isinstance(ends, str) else ends
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise OptionError(f"--bounds {name} is {ends!r}. Write NAME=LOW:HIGH. {_allowed()}")
        low, high = found[name] = [_value("--bounds", name, each, is_end=True) for each in pair]
        if low > high:
            raise OptionError(
                f"--bounds {name} goes from {low} down to {high}. Put the lower first."
            )
    return found


def people(spec: Spec, disease: int) -> float:
    """Return the sum of the locations' largest populations; NaN unless that of each is known."""
    by_batch = (spec.people(disease, batch) for batch in spec.batches)
    most = [each.max(axis=1) for each in by_batch if each is not None]
    return float(np.delete(np.concatenate(most), spec.totals).sum()) if most else math.nan


def limits(spec: Spec, first: int = 0, people: float = math.nan) -> Limits:
    """Those that the user gave, with dates as steps from `first`."""
    found = {name: (low, high) for name, (low, high) in (spec.options["bounds"] or {}).items()}
    for name, value in (spec.options["fix"] or {}).items():
        low, high = found.get(name, (value, value))
        if not low <= value <= high:
            raise OptionError(
                f"--fix {name}={value} is outside its --bounds. Give only one of them."
            )
        found[name] = value, value
    if found.get("beta", (0, math.inf))[1] <= found.get("delta", (0, 1))[0]:
        raise OptionError("beta must be above delta, or no case would lead to another. Raise beta.")
    if found.get("population", (0, 0))[0] > people:
        raise OptionError(
            f"The population cannot be {number(found['population'][0])}, as the tensor's locations "
            f"have {number(people)} people. Give less."
        )
    if DATE in found:
        steps = spec.axis.step_of(np.array(found[DATE], "M8[D]"))
        if steps[1] < 1 or steps[0] > spec.axis.length - 2:
            dates = spec.axis.dates
            raise OptionError(f"{DATE} must lie within the record, from {dates[0]} to {dates[-1]}.")
        found[DATE] = tuple((steps - first).astype(float))
    return found
