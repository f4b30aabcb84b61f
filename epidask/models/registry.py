"""The models that `fit` can run, and their options."""

import importlib
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from epidask.engine.declaration import Model
from epidask.engine.options import Options, flag
from epidask.errors import EpidaskWarning, OptionError
from epidask.model_options import Option
from epidask.models.compartmental import declaration as compartmental
from epidask.models.compartmental import known
from epidask.models.compartmental.method import model_file
from epidask.models.funnel import known as funnel_known
from epidask.store.schema import COORDINATES, COVARIATES, OF_TENSOR
from epidask.wording import listed, nearest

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


_NO_MODELS = (COVARIATES, "backtest", "groups")
"""The groups of a result that are no model's."""


def model_named(name: str) -> Model | None:
    """Return what is needed to read a result's group. An unknown one is from a model's file."""
    return None if name in _NO_MODELS else MODELS.get(name) or compartmental.to_read(name)


def models_named(names: Iterable[str]) -> dict[str, Model]:
    """Return `model_named` for those of the groups that are models'."""
    return {name: model for name in names if (model := model_named(name))}


def declaration_of(name: str, options: Options) -> Model:
    """Return the whole declaration of one of a run's models."""
    return compartmental.declared(name, options) if name in options.compartmental else MODELS[name]


def best_first(names: Iterable[str]) -> list[str]:
    """Return the forecasting models among a result's groups."""
    skills = {name: model.skill for name, model in models_named(names).items() if model.skill}
    return sorted(skills, key=lambda name: -skills[name])


def with_files(
    models: Sequence[str], stored: Mapping[str, str], taken: Collection[str] = ()
) -> tuple[list[str], dict[str, str]]:
    """Return the names of these models, and the file of each compartmental one among them.

    A file that is gone is taken from those `stored` with the result. No name may be `taken`.
    """
    found = []
    files: dict[str, str] = {}
    for given in map(str, models):
        name = given
        if given in known.SHIPPED or known.is_file(given):
            text = known.text_of(given, stored)
            name = model_file.read(text, given).name
            if name in (*MODELS, *_NO_MODELS, *COORDINATES, *OF_TENSOR, *taken, *files):
                raise OptionError(f"{given}, name: {name!r} is taken. Give the model another name.")
            files[name] = text
        found.append(name)
    return found, files


def check_known_values(options: Options) -> None:
    """Refuse a `--fix` or `--bounds` that no model of the run has, or that it cannot take."""
    models = [known.model_of(name, options) for name in options.compartmental]
    of_files = [name for model in models for name in known.names_of(model, options)]
    of_funnel = funnel_known.NAMES if "funnel" in options.models or not models else ()
    for disease, own in {"": {}, **(options.by_disease or {})}.items():
        given = options.overridden(own)
        fix, bounds = (given.of_models.get(each) or {} for each in ("fix", "bounds"))
        try:
            for name in (*fix, *bounds):
                if name in of_files and name in of_funnel:
                    raise OptionError(
                        f"{name} is a value of FUNNEL's and of the other model. Fit them apart."
                    )
                if models and name not in (*of_files, *of_funnel):
                    choices = [*of_files, *of_funnel]
                    raise OptionError(
                        f"{'--fix' if name in fix else '--bounds'} has no value {name!r}."
                        f"{nearest(name, choices)} Choose from {listed(choices, 60)}."
                    )
            funnel_known.checked(
                *(
                    {name: each for name, each in table.items() if name not in of_files}
                    for table in (fix, bounds)
                )
            )
            for model in models:
                known.parameters(model, given, {})
        except OptionError as error:
            raise OptionError(f"[disease.{disease}]: {error}" if disease else str(error)) from None


def _all_kinds() -> list[Model]:
    return [*MODELS.values(), compartmental.MODEL]


def declared_options() -> dict[str, Option]:
    return {option.name: option for model in _all_kinds() for option in model.options}


def options_of_a_disease() -> list[str]:
    """Return the options that may differ from one disease to the next."""
    return [
        *(name for name, each in declared_options().items() if each.by_disease),
        "since",
        "set_aside",
    ]


def checked_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options, checked and in the form in which they are stored."""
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
    """Return every model's options: those `given`, checked, and the defaults of the rest."""
    declared = declared_options()
    found = {name: option.default for name, option in declared.items()}
    for name, value in given.items():
        if name not in declared:
            raise OptionError(f"There is no option {name!r}. See help(epidask.fit).")
        if value is None or value == declared[name].default:
            continue
        found |= checked_options({name: value})
        takers = [each.name for each in _all_kinds() if declared[name] in each.options]
        if not set(takers) & {each.name for each in models_named(running).values()}:
            warnings.warn(
                f"{flag(name, value)} has no effect: it is an option of {' and '.join(takers)}, "
                "and no such model is run",
                EpidaskWarning,
                stacklevel=4,
            )
    return found
