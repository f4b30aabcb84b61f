"""What the user knows of FUNNEL's values: `--fix` and `--bounds`, and the tensor's populations."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from epidask import model_options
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


NAMES = (*POSSIBLE, DATE)


def _allowed() -> str:
    ranges = [
        f"{name} ({'above 0' if name == 'population' else f'{low:g} or more'})"
        if high == math.inf
        else f"{name} ({low:g} to {high:g})"
        for name, (low, high) in POSSIBLE.items()
    ]
    return f"Rates are per step. Choose from {', '.join(ranges)} and {DATE} (YYYY-MM-DD)."


def _value(flag: str, name: str, given: Any, *, is_end: bool = False) -> Any:
    if name not in NAMES:
        raise OptionError(f"{flag} has no value {name!r}.{nearest(name, NAMES)} {_allowed()}")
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


def checked(fix: Mapping[str, Any], bounds: Mapping[str, Any]) -> dict[str, tuple[Any, Any]]:
    """Return the lowest and the highest of each value that is given. All must be FUNNEL's."""
    return model_options.limits(
        {name: _value("--fix", name, value) for name, value in fix.items()},
        {
            name: [_value("--bounds", name, each, is_end=True) for each in ends]
            for name, ends in bounds.items()
        },
    )


def people(spec: Spec, disease: int) -> float:
    """Return the sum of the locations' largest populations; NaN unless that of each is known."""
    by_batch = (spec.people(disease, batch) for batch in spec.batches)
    most = [each.max(axis=1) for each in by_batch if each is not None]
    return float(np.delete(np.concatenate(most), spec.totals).sum()) if most else math.nan


def limits(spec: Spec, first: int = 0, people: float = math.nan) -> Limits:
    """Return the limits that the user gave, with dates as steps from `first`."""
    fix, bounds = (
        {name: each for name, each in (spec.options[option] or {}).items() if name in NAMES}
        for option in ("fix", "bounds")
    )
    found = checked(fix, bounds)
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
