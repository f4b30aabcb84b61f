"""The models that `fit` can run, and their options."""

import importlib
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from epidask.engine.declaration import Model, Option
from epidask.engine.options import flag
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


def model_options(running: Sequence[str], given: Mapping[str, Any]) -> dict[str, Any]:
    """Every model's options: those `given`, checked, and the defaults of the rest."""
    declared = declared_options()
    for name, value in given.items():
        if name not in declared:
            raise OptionError(f"There is no option {name!r}. See help(epidask.fit).")
        if value is None or value == declared[name].default:
            continue
        if not declared[name].valid(value):
            raise OptionError(f"{flag(name)} is {value}. Give {declared[name].remedy}.")
        takers = [each.name for each in MODELS.values() if declared[name] in each.options]
        if not set(takers) & set(running):
            warnings.warn(
                f"{flag(name, value)} has no effect: it is an option of {' and '.join(takers)}, "
                "and no such model is run",
                EpidaskWarning,
                stacklevel=4,
            )
    return {
        name: option.default if given.get(name) is None else option.parse(given[name])
        for name, option in declared.items()
    }
