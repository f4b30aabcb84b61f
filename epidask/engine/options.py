"""The options that decide a result. They are stored with it, and a resume must repeat them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from epidask.errors import OptionError
from epidask.places import PathLike, is_place
from epidask.timeaxis import parse_date

TARGETS = ("cases", "deaths", "active")
MAX_HORIZON = 5000
_MOST_ASIDE = 14

_REPEATABLE = ("models", "diseases", "locations", "lead")


def names(given: str | Sequence[str] | None) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(dict.fromkeys(given or ()))


def model_names(given: PathLike | Sequence[PathLike] | None) -> list[str]:
    """Return the names or the paths of the models that were asked for."""
    several: Any = [given] if is_place(given) else given or ()
    return list(dict.fromkeys(map(str, several)))


def check_choice(option: str, given: str, choices: Sequence[str]) -> None:
    if given not in choices:
        raise OptionError(f"{option} {given!r} is unknown. Choose from {', '.join(choices)}.")


def flag(name: str, value: object = None) -> str:
    """Return the flag of an option; of a switch, the one that gives `value`."""
    singular = name.removesuffix("s") if name in _REPEATABLE else name
    negation = "no-" if value is False else ""
    return f"--{negation}{singular.replace('_', '-')}"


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
    start: str | None = None
    end: str | None = None
    every: int = 1
    set_aside: int = 0
    by_default: bool = False
    """Whether no model was named, so that those that suit the tensor are run."""
    final_values: bool = False
    lead: Sequence[str] = ()
    by_disease: Mapping[str, Mapping[str, Any]] | None = None
    """The options in which a disease differs, by its name."""
    settings: Mapping[str, Any] | None = None
    """The file of settings that these came from, as it was read."""
    model_files: Mapping[str, str] | None = None
    """The text of each compartmental model's file, by the model's name."""
    forecasters: Mapping[str, Any] = field(default_factory=dict)
    """The user's own, by name. They are not stored."""
    of_models: Mapping[str, Any] = field(default_factory=dict)
    """The options that the models declare, read as `options[name]`."""

    def __post_init__(self) -> None:
        for name in _REPEATABLE:
            object.__setattr__(self, name, names(getattr(self, name)))
        for name in ("since", "until", "start", "end"):
            if (date := getattr(self, name)) is not None:
                object.__setattr__(self, name, str(parse_date(date, f"--{name}")))
        check_choice("--target", self.target, TARGETS)
        for option, valid, remedy in (
            (
                "horizon",
                self.horizon is None or 1 <= self.horizon <= MAX_HORIZON,
                f"1 to {MAX_HORIZON} steps",
            ),
            ("seed", self.seed >= 0, "0 or more"),
            ("set_aside", 0 <= self.set_aside <= _MOST_ASIDE, f"0 to {_MOST_ASIDE} steps"),
            ("every", self.every >= 1, "1 or more steps"),
        ):
            if not valid:
                raise OptionError(f"{flag(option)} is {getattr(self, option)}. Give {remedy}.")

    @property
    def compartmental(self) -> Mapping[str, str]:
        """Return `model_files`, which are stored as None where there are none."""
        return self.model_files or {}

    def __getitem__(self, name: str) -> Any:
        return self.of_models[name]

    def overridden(self, own: Mapping[str, Any]) -> "Options":
        """Return these options with one disease's `own` laid over them."""
        general = {name: value for name, value in own.items() if name in GENERAL}
        of_models = {name: own.get(name, value) for name, value in self.of_models.items()}
        return replace(self, **general, of_models=of_models, by_disease=None, settings=None)

    def flat(self) -> dict[str, Any]:
        """Return the options as they are stored and given, with the models' beside the others."""
        return {name: getattr(self, name) for name in GENERAL} | dict(self.of_models)


GENERAL = {
    each.name: each.default
    for each in fields(Options)
    if each.name not in ("of_models", "forecasters")
}
"""The options of every run, with their defaults."""
