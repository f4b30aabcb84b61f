"""What any compartmental model says of itself, and what its file adds to that."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import xarray as xr

from epidask.engine.declaration import Cost, Model, Plot, drawn_by, logged
from epidask.engine.options import Options
from epidask.engine.spec import Spec
from epidask.errors import OptionError
from epidask.model_options import BOUNDS, EFFECT, FIX
from epidask.models.compartmental import findings, known, stored, tasks
from epidask.models.compartmental.method import compiler, pooling
from epidask.models.compartmental.method.likelihood import Coordinates
from epidask.models.compartmental.method.model_file import ModelFile
from epidask.store.schema import COORDINATES, DL, DLT, FORECAST, PROGRESS, TOTAL, D, Variable
from epidask.timeaxis import STEP_DAYS

_OF_EVERY_MODEL = (
    Variable(
        "spread",
        (*D, "parameter"),
        "deviation of a local parameter among the locations, on its prior's scale",
    ),
    Variable("transmission_season", (*D, "day_of_year"), "typical multiplier of transmission", "1"),
    Variable("local_transmission_season", (*DL, "day_of_year"), "the multiplier here", "1"),
    Variable("undetermined", D, "parameters that the reports do not tell", kind="text", width=1000),
    Variable(
        "assumed", D, "parameters whose values the model's file assumes", kind="text", width=1000
    ),
    Variable(
        "done_without", D, "covariates that the model would use, and the tensor lacks", kind="text"
    ),
    Variable("caution", D, "what to beware of in the whole fit", kind="text"),
    Variable("log_likelihood", DL, "log-likelihood of the reports under the model"),
    Variable(
        "benchmark_log_likelihood", DL, "that under a seasonal negative-binomial autoregression"
    ),
    Variable(
        "likelihood_z",
        DL,
        "their difference in standard errors; under -2 the model is clearly worse",
    ),
    Variable("n_reports", DL, "number of reports that were scored"),
    Variable("fitted", DLT, "expected report, given the earlier ones", "count"),
    Variable(
        "compartments",
        (*DL, "compartment", "time"),
        "people at the step's end, given the reports so far",
        "count",
    ),
    *FORECAST,
    *TOTAL,
)
# Seconds on the benchmarks' machine: for one lane, substep and entry of the covariance; for one
# call of exp, log or a power, with its derivative; for the rest of a step; and for a simulated
# substep of one flow. A fit takes so many evaluations.
_A_LANE = 5e-10
_A_SLOW_CALL = 2e-8
_A_STEP = 9e-7
_A_SIMULATED_FLOW = 5e-5
_EVALUATIONS = 35
_PANEL_EVALUATIONS = 90
_BYTES_A_LANE = 8
_MOST_MAPS = 4
_ARRAYS_OF_SCORES = 10


def _features(fit: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return the parameters that differ among the locations, as logs where they are positive."""
    names = fit["parameter"].values[fit["spread"].notnull().any("disease").values].tolist()
    found = {name: fit[f"local_{name}"] for name in names}
    effects = {name: each for name, each in found.items() if name.startswith("effect_")}
    return effects | {f"log {name}": logged(found[name]) for name in names if name not in effects}


MODEL = Model(
    "compartmental models",
    _OF_EVERY_MODEL,
    lambda _spec, _disease: [],
    dimensions={
        "parameter": "parameter of a compartmental model",
        "compartment": "compartment of the model",
        "day_of_year": "day of the year, from 1",
    },
    options=(FIX, BOUNDS, EFFECT),
    needs_counts="a compartmental model follows numbers of people",
    skill=2,
    features=_features,
    finding=findings.finding,
    facts=findings.facts,
    diagnostics=findings.diagnostics,
    maps=lambda fit: {f"local_{name}": name for name in findings.local(fit)[:_MOST_MAPS]},
    caveat="A compartmental model's values hold only if the model does. R0 depends on the births, "
    "on their delay and on the durations, and means little where the autoregression fits better.",
)
"""What all compartmental models have in common, whatever their files."""


_PLOTS: dict[str, tuple[str, Callable[[xr.Dataset], Any]]] = {
    "parameters": ("The parameters, with their 90% intervals.", findings.estimated),
    "transmission_season": (
        "The season of transmission.",
        lambda fit: fit["transmission_season"].notnull().any(),
    ),
    "against_population": (
        "Each location's parameters against its population.",
        lambda fit: (
            fit.attrs.get("has_population") and fit.sizes["location"] > 2 and findings.local(fit)
        ),
    ),
    "check_of_fit": (
        "A check of fit, on a square-root scale. The simulations see no reports, so their timing "
        "may differ. Their epidemics should be as large and as frequent as the reported ones.",
        lambda _: True,
    ),
    "likelihoods": (
        "The model's likelihood beside a seasonal autoregression's, in each location.",
        lambda fit: fit.sizes["location"] > 2,
    ),
}


@cache
def to_read(name: str) -> Model:
    """Return all that is needed to read and to plot the result's group of this name."""
    plots = [
        Plot(f"{name}: {caption}", partial(drawn_by(__package__, plot), model=name), worth)
        for plot, (caption, worth) in _PLOTS.items()
    ]
    return replace(MODEL, plots=plots)


def of_parameter(name: str) -> list[Variable]:
    """Return a parameter's typical and local values, and the ends of their intervals."""
    ends = {"_lower": "lower", "_upper": "upper"}
    return [
        Variable(
            f"{prefix}{name}{end}", dims, f"{ends[end]} end of its 90% interval" if end else about
        )
        for prefix, dims, about in (
            ("", D, f"{name}: shared, or the locations' typical value"),
            ("local_", DL, f"{name} here"),
        )
        for end in stored.ENDS
    ]


def _coords(model: ModelFile, spec: Spec) -> dict[str, Any]:
    return {
        "parameter": known.names_of(model, spec.options),
        "compartment": model.all_compartments,
        "day_of_year": stored.DAYS,
        **spec.forecast_coords,
    }


def cost(model: ModelFile, spec: Spec) -> Cost:
    """Return what `--dry-run` goes by, which follows from the size of the model."""
    lanes = Coordinates.of(known.parameters(model, spec.options, {})).local + 2
    substeps = STEP_DAYS[spec.axis.frequency] * model.substeps_a_day
    size = len(model.compartments) + 1
    slow_calls = sum(each.rate.slow_calls(model.compartments) for each in model.flows)
    a_substep = _A_LANE * size * (size + 1) / 2 + _A_SLOW_CALL * slow_calls
    a_step = _A_STEP + lanes * substeps * a_substep
    return Cost(
        disease=1.0,
        step=a_step * _PANEL_EVALUATIONS * min(spec.n_locations, pooling.PANEL),
        series=0.02 + _A_SIMULATED_FLOW * len(model.flows) * substeps * spec.horizon,
        value=a_step * _EVALUATIONS,
        step_bytes=_BYTES_A_LANE * compiler.LANES * (len(model.in_rates[1]) + _ARRAYS_OF_SCORES),
    )


def declared(name: str, options: Options) -> Model:
    """Return the declaration of the compartmental model that a run has under this name."""
    model = known.model_of(name, options)
    of_parameters = [each for own in known.names_of(model, options) for each in of_parameter(own)]
    variables = (*of_parameters, *_OF_EVERY_MODEL)
    used = Counter(
        [*(each.name for each in (*variables, *PROGRESS)), *COORDINATES, *MODEL.dimensions]
    )
    for taken in (each.name for each in of_parameters if used[each.name] > 1):
        raise OptionError(
            f"The model {name}, [parameters]: a result has its own {taken!r}. Rename it."
        )
    return replace(
        MODEL,
        name=name,
        variables=variables,
        tasks=partial(tasks.tasks, name),
        coords=partial(_coords, model),
        sized_cost=partial(cost, model),
        attrs={"model_file": model.text},
    )
