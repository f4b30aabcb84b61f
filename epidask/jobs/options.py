"""The options that decide a result. They are stored with it, and a resume must repeat them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

from epidask.errors import EpidaskError
from epidask.timeaxis import parse_date

TARGETS = ("cases", "deaths", "active")
SCALES = ("linear", "sqrt")
MAX_HORIZON = 5000


def names(given: str | Sequence[str] | None) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(dict.fromkeys(given or ()))


def check_choice(option: str, given: str, choices: Sequence[str]) -> None:
    if given not in choices:
        raise EpidaskError(f"{option} {given!r} is unknown. Choose from {', '.join(choices)}.")


@dataclass(frozen=True)
class Options:
    models: Sequence[str]
    target: str = "cases"
    horizon: int | None = None
    since: str | None = None
    until: str | None = None
    diseases: Sequence[str] = ()
    locations: Sequence[str] = ()
    seed: int = 0
    period: float | None = None
    scale: str = "linear"
    sharing: bool = True
    population: float | None = None
    infectious_period: float | None = None
    start: str | None = None
    end: str | None = None
    every: int = 1

    def __post_init__(self) -> None:
        for name in ("models", "diseases", "locations"):
            object.__setattr__(self, name, names(getattr(self, name)))
        for name in ("since", "until", "start", "end"):
            if (date := getattr(self, name)) is not None:
                object.__setattr__(self, name, str(parse_date(date, f"--{name}")))
        check_choice("--target", self.target, TARGETS)
        check_choice("--scale", self.scale, SCALES)
        for option, valid, remedy in (
            (
                "horizon",
                self.horizon is None or 1 <= self.horizon <= MAX_HORIZON,
                f"1 to {MAX_HORIZON} steps",
            ),
            ("seed", self.seed >= 0, "0 or more"),
            ("every", self.every >= 1, "1 or more steps"),
            ("period", not self.period or self.period >= 2, "2 or more steps, or 0 for no season"),
            ("population", self.population is None or self.population > 0, "a number above 0"),
            (
                "infectious_period",
                self.infectious_period is None or self.infectious_period > 0,
                "steps above 0",
            ),
        ):
            if not valid:
                raise EpidaskError(f"{FLAGS[option]} is {getattr(self, option)}. Give {remedy}.")


FLAGS = {field.name: f"--{field.name.replace('_', '-')}" for field in fields(Options)}
FLAGS |= {"models": "--model", "diseases": "--disease", "locations": "--location"}
