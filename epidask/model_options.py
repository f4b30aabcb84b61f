"""The options of the models, each declared once.

The flags, the keywords of `fit` with their help, the keys of a file of settings and the checks all
come from here. Nothing slow is imported, so that `epidask --help` is quick.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from epidask.errors import OptionError

POWERS = {"cbrt": 1 / 3, "sqrt": 1 / 2, "linear": 1.0}
"""The scales of FUNNEL's errors. Cube roots suit counts, whose noise grows with them."""
_MOST_EFFECTS = 10
_LONGEST_LAG = 1000
_MOST_WATCHED = 1000


@dataclass(frozen=True)
class Option:
    """A keyword of `fit`. A model lists those that it takes, and reads `spec.options[name]`."""

    name: str
    kind: Any
    default: Any
    help: str
    valid: Callable[[Any], bool] = lambda _: True
    remedy: str = ""
    """It says what to give instead of a value that is not valid."""
    parse: Callable[[Any], Any] = lambda given: given
    """It turns any form in which the option may be given into the one that is stored, or raises."""
    by_disease: bool = True
    """Whether a disease may have its own value. It may not if the value sizes a dimension."""
    repeated_as: str = ""
    """The form of one value, if the flag may be repeated."""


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


def parsed_effects(given: Any) -> list[str]:
    """Return each effect as 'COVARIATE:LAG'."""
    found = {}
    for each in [given] if isinstance(given, str) else dict.fromkeys(given or ()):
        covariate, _, lag = (part.strip() for part in str(each).partition(":"))
        if not covariate or not (lag or "0").isdecimal() or int(lag or 0) > _LONGEST_LAG:
            raise OptionError(
                f"--effect {each!r} cannot be read. Write COVARIATE or COVARIATE:LAG, with a lag "
                f"of 0 to {_LONGEST_LAG} whole steps."
            )
        if covariate in found:
            raise OptionError(f"--effect names {covariate} twice. Give it once, with one lag.")
        found[covariate] = f"{covariate}:{int(lag or 0)}"
    if len(found) > _MOST_EFFECTS:
        raise OptionError(f"There are {len(found)} effects, and the limit is {_MOST_EFFECTS}.")
    return list(found.values())


def _is_positive(given: float) -> bool:
    return given > 0


PERIOD = Option(
    "period",
    float | None,
    None,
    "FUNNEL: the season's period in steps, or 0 for none.",
    lambda given: given == 0 or given >= 2,
    "2 or more steps, or 0 for no season",
)
SCALE = Option(
    "scale",
    str,
    "cbrt",
    "FUNNEL: the scale of its errors, which is cbrt, sqrt or linear.",
    lambda given: given in POWERS,
    "cbrt, sqrt or linear",
)
PAPER_MODEL = Option(
    "paper_model", bool, False, "FUNNEL: leave out the season's shape, the drift and the import."
)
PAPER_METHOD = Option(
    "paper_method",
    bool,
    False,
    "FUNNEL: fit wholly as the paper does, with its model, plain errors, and the reduction, shocks "
    "and mistakes chosen by description length.",
)
FIX = Option(
    "fix",
    Mapping[str, Any] | Sequence[str] | None,
    None,
    "FUNNEL, compartmental models: known values, such as delta=0.5. FUNNEL's rates are per step, "
    "and its reduction_start is a date.",
    parse=_fixed,
    repeated_as="NAME=VALUE",
)
BOUNDS = Option(
    "bounds",
    Mapping[str, Any] | Sequence[str] | None,
    None,
    "FUNNEL, compartmental models: known ranges, such as gamma=0.01:0.05.",
    parse=_bounded,
    repeated_as="NAME=LOW:HIGH",
)
EFFECT = Option(
    "effect",
    str | Sequence[str] | None,
    None,
    "Compartmental models: covariates that multiply transmission, each as rainfall, or as "
    "rainfall:2 to act two steps later.",
    parse=parsed_effects,
    by_disease=False,
    repeated_as="COVARIATE[:LAG]",
)
SHARING = Option("sharing", bool, True, "EpiCast: locations borrow regimes from each other.")
GENERATION_TIME = Option(
    "generation_time",
    float | None,
    None,
    "EpiCast: the mean generation time in days, for the reproduction number.",
    _is_positive,
    "days above 0",
)
GENERATION_SD = Option(
    "generation_sd",
    float | None,
    None,
    "EpiCast: the generation time's standard deviation. By default it is half the mean.",
    _is_positive,
    "days above 0",
)
WATCH = Option(
    "watch",
    int | None,
    None,
    "Alarms: how many of the latest steps to judge. By default 4, or 7 days.",
    lambda given: 1 <= given <= _MOST_WATCHED,
    f"1 to {_MOST_WATCHED} steps",
    by_disease=False,
)
FALSE_ALARM_RATE = Option(
    "false_alarm_rate",
    float,
    0.01,
    "Alarms: the share of quiet steps that may alarm.",
    lambda given: 0 < given < 0.5,
    "a share above 0 and below 0.5",
)
POPULATION = Option(
    "population",
    float | None,
    None,
    "finalsize, wave: the population N. By default it is fitted.",
    _is_positive,
    "a number above 0",
)
INFECTIOUS_PERIOD = Option(
    "infectious_period",
    float | None,
    None,
    "finalsize: the infectious period in steps. By default it is fitted.",
    _is_positive,
    "steps above 0",
)

OF_FORECASTS = (FIX, BOUNDS, EFFECT, SHARING)
"""These are the ones that `backtest` takes too."""
ALL = (
    PERIOD, SCALE, PAPER_MODEL, PAPER_METHOD, *OF_FORECASTS, GENERATION_TIME, GENERATION_SD, WATCH,
    FALSE_ALARM_RATE, POPULATION, INFECTIOUS_PERIOD,
)  # fmt: skip
