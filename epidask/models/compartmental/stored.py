"""A compartmental model's estimates, under the names of its stored variables."""

from itertools import compress
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from epidask.models.compartmental import known
from epidask.models.compartmental.locations import Record
from epidask.models.compartmental.method.likelihood import (
    SEASON_TERMS,
    Coordinates,
    harmonics,
    yearly_season,
)
from epidask.models.compartmental.method.model_file import NEIGHBOURS, SEASON
from epidask.models.compartmental.method.pooling import Pool
from epidask.numerics.arrays import Array

ENDS = ("", "_lower", "_upper")
DAYS = np.arange(1, 366)
_DEVIATIONS = ndtri([0.5, 0.05, 0.95])
_WAVES = harmonics(DAYS - 0.5)
# A parameter is undetermined if its interval is still this share of its prior's, or more.
_UNDETERMINED = 1 / 3


def estimates(
    record: Record, coordinates: Coordinates, point: Array, covariance: Array
) -> dict[str, Any]:
    """Return each parameter with the ends of its 90% interval, and the season of transmission."""
    points = point + np.outer(_DEVIATIONS, np.sqrt(np.diag(covariance)))
    values = coordinates.values(np.clip(points, *coordinates.bounds))
    idle = known.idle(record.model, record.spec.covariates)
    found = {
        f"{name}{end}": np.nan if name in idle else value
        for name in known.names_of(record.model, record.spec.options)
        for end, value in zip(ENDS, values[name], strict=True)
    }
    terms = np.array([values.get(name, np.zeros(1))[:1] for name in SEASON_TERMS])
    season = yearly_season(_WAVES, terms)[:, 0].astype(np.float32)
    return found | {
        "transmission_season": season if SEASON in record.model.keys else np.nan * season
    }


def values_of(location: xr.Dataset) -> dict[str, float]:
    """Return one location's stored estimates, with the terms that give its stored season."""
    # A parameter that had nothing to do is stored as NaN, and any value does as well.
    values = {
        name: float(np.nan_to_num(location[f"local_{name}"].item(), nan=1.0))
        for name in location["parameter"].values.tolist()
    }
    logs = np.nan_to_num(np.log(location["local_transmission_season"].values))
    terms = np.linalg.lstsq(np.column_stack([_WAVES, np.ones(DAYS.size)]), logs)[0]
    return values | dict(zip(SEASON_TERMS, terms[:-1].tolist(), strict=True))


def scores(of_model: Array, of_benchmark: Array) -> dict[str, float]:
    """Return the two log-likelihoods, and Vuong's (1989) z for their difference."""
    gains = of_model - of_benchmark
    is_finite = np.isfinite(gains).all()
    return {
        "log_likelihood": of_model.sum() if is_finite else -np.inf,
        "benchmark_log_likelihood": of_benchmark.sum(),
        "likelihood_z": gains.sum() / (np.sqrt(gains.size) * gains.std() + 1e-300)
        if is_finite
        else -np.inf,
        "n_reports": gains.size,
    }


def of_disease(record: Record, coordinates: Coordinates, pool: Pool) -> dict[str, Any]:
    """Return the typical values, how far the locations spread about them, and what to beware of."""
    model = record.model
    names = known.names_of(model, record.spec.options)
    idle = known.idle(model, record.spec.covariates)
    fitted = [each.name for each in coordinates.fitted]
    spreads = dict(zip(fitted, pool.spread, strict=False))
    lacking = known.done_without(model, record.spec.covariates)
    guessed = [
        name
        for name in lacking
        if name != NEIGHBOURS and (default := model.covariates[name].default) and default.names
    ]
    cautions = [f"the input has no {name}, so the model's guess stands in" for name in guessed]
    if not pool.is_settled:
        cautions.append("GlobalFit did not converge, so the shared values may be off")
    narrowing = np.sqrt(np.diag(pool.covariance)) / coordinates.deviations
    unfounded = [each for name in lacking for each in model.covariates[name].determines]

    undetermined = {*compress(fitted, narrowing > _UNDETERMINED), *set(unfounded) & set(fitted)}
    stated = known.parameters(model, record.spec.options, {}, record.spec.covariates)
    assumed = {each.name for each in stated if each.is_assumed}

    def listing(chosen: set[str]) -> str:
        return ", ".join(name for name in names if name in chosen - idle)

    return estimates(record, coordinates, pool.centre, pool.covariance) | {
        "spread": np.array([spreads.get(name, np.nan) for name in names]),
        "undetermined": listing(undetermined | assumed),
        "assumed": listing(assumed),
        "done_without": ", ".join(lacking),
        "caution": "; ".join(cautions),
    }
