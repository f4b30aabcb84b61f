"""The models that `fit` can run, and their options."""

import importlib
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from epidask.engine.declaration import Model, Option
from epidask.engine.options import Options, flag
from epidask.errors import EpidaskWarning, OptionError

_FOLDERS = (
    "funnel",
    "epicast",
    "ensemble",
    "nowcast",
    "alarms",
    "finalsize",
    "wave",
)
MODELS: dict[str, Model] = {
    name: importlib.import_module(f"epidask.models.{name}.declaration").MODEL for name in _FOLDERS
}


def best_first(names: Iterable[str]) -> list[str]:
    """The forecasting models among `names`."""
    forecasting = [name for name in names if name in MODELS and MODELS[name].skill]
    return sorted(forecasting, key=lambda name: -MODELS[name].skill)


def declared_options() -> dict[str, Option]:
    return {option.name: option for model in MODELS.values() for option in model.options}


def options_of_a_disease() -> list[str]:
    """Those that may differ from one disease to the next."""
    return [
        *(name for name, each in declared_options().items() if each.by_disease),
        "since",
        "set_aside",
    ]


def checked_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """In the form in which they are stored."""
    declared = declared_options()
    general = {name: value for name, value in given.items() if name not in declared}
    options = Options((), **general)
    found = {name: getattr(options, name) for name in general}
    for name, value in given.items():
        if option := declared.get(name):
            if value != option.default and not option.valid(value):
                raise OptionError(f"{flag(name)} is {value}. Give {option.remedy}.")
            found[name] = option.parse(value)
    return found


def model_options(running: Sequence[str], given: Mapping[str, Any]) -> dict[str, Any]:
    """Every model's options: those `given`, checked, and the defaults of the rest."""
    declared = declared_options()
    found = {name: option.default for name, option in declared.items()}
    for name, value in given.items():
        if name not in declared:
            raise OptionError(f"There is no option {name!r}. See help(epidask.fit).")
        if value is None or value == declared[name].default:
            continue
        found |= checked_options({name: value})
        takers = [each.name for each in MODELS.values() if declared[name] in each.options]
        if not set(takers) & set(running):
            warnings.warn(
                f"{flag(name, value)} has no effect: it is an option of {' and '.join(takers)}, "
                "and no such model is run",
                EpidaskWarning,
                stacklevel=4,
            )
    return found
