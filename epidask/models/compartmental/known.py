"""What the user says of a compartmental model: its file, its effects, and what is known of it."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from importlib import resources
from pathlib import PurePath
from typing import Any

from epidask import model_options
from epidask.engine.options import Options
from epidask.errors import OptionError
from epidask.models.compartmental.method import model_file
from epidask.models.compartmental.method.likelihood import season_parameters
from epidask.models.compartmental.method.model_file import (
    DISTANCE_DECAY,
    NEIGHBOURS,
    SEASON,
    ModelFile,
    Parameter,
)
from epidask.places import place
from epidask.store.covariates import PLACE
from epidask.wording import listed, nearest

SHIPPED = ("seir",)
FREQUENCIES = ("daily", "weekly", "two-weekly", "monthly")
# An effect's prior: a change of one deviation in its covariate moves transmission by about this.
_USUAL_EFFECT = 0.3


def shipped_text(name: str) -> str:
    return resources.files(__package__).joinpath(f"{name}.toml").read_text(encoding="utf-8")


def is_file(given: str) -> bool:
    return given.casefold().endswith(".toml")


def text_of(given: str, stored: Mapping[str, str]) -> str:
    """Return the file that `--model` names. If it is gone, the result's `stored` copy stands in."""
    if given in SHIPPED:
        return shipped_text(given)
    path = place(given)
    if not path.exists() and stored:
        name = PurePath(given).stem
        if name in stored or len(stored) == 1:
            return stored.get(name) or next(iter(stored.values()))
    try:
        with path.open("rb") as file:
            return file.read(model_file.MOST_BYTES + 1).decode("utf-8-sig")
    except OSError as error:
        raise OptionError(
            f"{given}: cannot read the model ({error.strerror}). Check --model."
        ) from None
    except UnicodeDecodeError:
        raise OptionError(f"{given} is not UTF-8 text. Save the model as that.") from None


def model_of(name: str, options: Options) -> ModelFile:
    return model_file.read(options.compartmental[name])


def effects(options: Options) -> dict[str, tuple[str, int]]:
    """Return the covariate and the lag of each effect, by the name of its parameter."""
    pairs = (each.split(":") for each in options.of_models.get("effect") or ())
    return {f"effect_{covariate}": (covariate, int(lag)) for covariate, lag in pairs}


def names_of(model: ModelFile, options: Options) -> list[str]:
    """Return the names of the parameters that a result has, and that `--fix` takes."""
    return [*model.parameters, *effects(options)]


def _checked(flag: str, parameter: Parameter, value: Any, *, is_end: bool = False) -> float:
    problem = "a number"
    if isinstance(value, float) and not math.isnan(value):
        is_open = is_end and (math.isinf(value) or value == 0)
        problem = "" if is_open else model_file.impossible(parameter.name, parameter.scale, value)
    if problem:
        raise OptionError(f"{flag} {parameter.name} cannot be {value!r}. Give {problem}.")
    return float(value)


def _limited(parameter: Parameter, options: Options, assumed: Mapping[str, float]) -> Parameter:
    """Return the parameter with the user's value or bounds, or else with an `assumed` value."""
    name = parameter.name
    fix, bounds = (options.of_models.get(each) or {} for each in ("fix", "bounds"))
    limits = model_options.limits(
        {name: _checked("--fix", parameter, fix[name])} if name in fix else {},
        {name: [_checked("--bounds", parameter, each, is_end=True) for each in bounds[name]]}
        if name in bounds
        else {},
    )
    if name not in limits:
        return (
            replace(parameter, value=assumed[name], is_assumed=True)
            if name in assumed
            else parameter
        )
    low, high = limits[name]
    if low == high:
        return replace(parameter, value=low, is_assumed=False)
    if parameter.value is not None:
        # The file gives no prior, so its value becomes the median of a wide one.
        median = min(max(parameter.value, low), high) or min(high / 2, 1.0)
        median = min(median, 0.99) if parameter.scale == "logit" else median
        parameter = replace(parameter, value=None, median=median, deviation=model_file.within(10))
    if parameter.is_assumed and not low < parameter.median < high:
        # The narrow prior of another disease would press it against a bound.
        middle = math.sqrt(low * high) if 0 < low * high < math.inf else low or high
        parameter = replace(parameter, median=middle, deviation=model_file.within(10))
    # Bounds ask for a fit within them, also of what the file assumes.
    return replace(parameter, bounds=(low, high), is_assumed=False)


def parameters(
    model: ModelFile,
    options: Options,
    spreads: Mapping[str, float],
    covariates: Collection[str] = (),
) -> list[Parameter]:
    """Return all the parameters of a fit to a tensor with these `covariates`.

    `spreads` has the deviation of each effect's covariate.
    """
    lacking = done_without(model, covariates)
    assumed = {
        name: value
        for covariate, use in model.covariates.items()
        if covariate not in lacking
        for name, value in use.assumes.items()
    }
    of_effects = [
        Parameter(name, None, 0.0, _USUAL_EFFECT / spreads.get(name, 1.0), "linear")
        for name in effects(options)
    ]
    stated = [
        _limited(each, options, assumed) for each in (*model.parameters.values(), *of_effects)
    ]
    return [*stated, *(season_parameters() if SEASON in model.keys else ())]


def done_without(model: ModelFile, covariates: Collection[str]) -> list[str]:
    """Return the covariates that the model uses and a tensor with these lacks."""
    has_places = all(each in covariates for each in PLACE)
    return [
        name
        for name in model.covariates
        if not (has_places if name == NEIGHBOURS else name in covariates)
    ]


def idle(model: ModelFile, covariates: Collection[str]) -> set[str]:
    """Return the parameters that have nothing to do in a tensor with these covariates."""
    lacking = done_without(model, covariates)
    stated = [*(flow.rate for flow in model.flows), *model.compartments.values()]
    stated += [
        use.default if name in lacking else use.delay for name, use in model.covariates.items()
    ]
    used = set().union(*(each.names for each in stated if each), model.in_rates[0])
    used |= (
        {DISTANCE_DECAY} if NEIGHBOURS in model.covariates and NEIGHBOURS not in lacking else set()
    )
    return model.parameters.keys() - used


def check_tensor(
    model: ModelFile, options: Options, covariates: Collection[str], frequency: str
) -> None:
    """Refuse a tensor or options with which the model cannot be fitted."""
    if frequency not in FREQUENCIES:
        raise OptionError(
            f"--model {model.name} needs daily to monthly counts, and these are {frequency}. "
            "Choose another model."
        )
    if options.target == "active":
        raise OptionError(f"--model {model.name} counts a flow. Use --target cases or deaths.")
    for name in done_without(model, covariates):
        if model.covariates[name].default is None:
            known = [*covariates, *model.parameters, *model.all_compartments, SEASON, NEIGHBOURS]
            needed = "lat and lon" if name == NEIGHBOURS else name
            raise OptionError(
                f"The model {model.name}, {model.keys[name]}: {name!r} is no compartment or "
                f"parameter, and the input has no {needed}."
                f"{nearest(name, [each for each in known if each != name])} If it is a covariate, "
                "give it with --covariate or --covariates."
            )
    for name, (covariate, _) in effects(options).items():
        if SEASON not in model.keys:
            raise OptionError(
                f"--effect acts through `season`, which the model {model.name} does not use. "
                "Multiply its rate of infection by that."
            )
        if covariate not in covariates:
            hint = nearest(covariate, covariates) or f" It has {listed(covariates) or 'none'}."
            raise OptionError(
                f"--effect {covariate}: the input has no such covariate.{hint} Give it with "
                "--covariate or --covariates."
            )
        if name in model.parameters:
            raise OptionError(
                f"The model {model.name} has a parameter {name} of its own. Rename it."
            )
