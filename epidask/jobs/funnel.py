"""FUNNEL: GlobalFit for each disease, then LocalFit for each batch of its locations."""

from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from epidask.jobs.series import Batch, Skip, region_of, require_data
from epidask.jobs.spec import Spec
from epidask.models.funnel.forecast import forecast_from_curve
from epidask.models.funnel.global_fit import MIN_REPORTS, global_fit
from epidask.models.funnel.local_fit import MAX_OWN_SHOCKS, MIN_LOCAL_REPORTS, local_fit
from epidask.models.funnel.national import national_sum
from epidask.models.funnel.parameters import Parameters
from epidask.models.funnel.shocks import MAX_SHOCKS
from epidask.models.stream import LEVELS
from epidask.numerics.arrays import Array
from epidask.runtime.task import Task
from epidask.store.arrays import Group
from epidask.timeaxis import STEP_DAYS, STEP_MONTHS, YEAR_DAYS, TimeAxis, candidate_periods


def coords(spec: Spec) -> dict[str, Array]:
    return {
        "shock": np.arange(MAX_SHOCKS),
        "own_shock": np.arange(MAX_OWN_SHOCKS),
        **spec.forecast_coords,
    }


def tasks(spec: Spec, disease: int) -> list[Task]:
    national = Task("funnel", "global", disease, 0, partial(_global, spec, disease), priority=1)
    return [national, *spec.batch_tasks("funnel", "local", disease, _local, national)]


def padded(values: Array, size: int) -> Array:
    return np.pad(values, (0, size - values.size), constant_values=np.nan)


def _shock_variables(
    prefix: str, shocks: Array, size: int, axis: TimeAxis, first: int
) -> dict[str, Array]:
    """The paper's shock covers the steps strictly within its half-width of its centre."""
    start, end, strength = (padded(column, size) for column in shocks.T)
    return {
        f"{prefix}_time": axis.date_of(first + (start + end - 1) / 2),
        f"{prefix}_halfwidth": (end - start) / 2,
        f"{prefix}_strength": strength,
    }


def _season(model: Parameters, axis: TimeAxis, first: int, length: int) -> dict[str, float]:
    """The peak and swing of the fitted cases, averaged over the cycles."""
    if not model.period:
        return {"season_strength": 0.0}
    phases, profile = model.seasonal_profile(length)
    peak = axis.date_of(first + phases[profile.argmax()])
    # A week's or month's cases are dated by one end of it, but occur all through it.
    middle = int(
        STEP_DAYS[axis.frequency] / 2
        if axis.frequency in STEP_MONTHS
        else (1 - STEP_DAYS[axis.frequency]) / 2
    )
    day = ((peak - peak.astype("M8[Y]")).astype(int) + middle) % int(YEAR_DAYS) + 1
    yearly = abs(model.period / axis.steps_a_year - 1) < 0.01
    return {
        "season_period": model.period,
        "season_phase": (model.phase / (2 * np.pi) * model.period - first) % model.period,
        "season_peak": day if yearly else np.nan,
        "season_strength": np.ptp(profile) / (profile.max() + profile.min()),
    }


def national_variables(
    model: Parameters, axis: TimeAxis, first: int, length: int
) -> dict[str, Any]:
    """The stored form of parameters that were fitted on `length` steps from `first`."""
    return {
        "beta": model.beta,
        "delta": model.delta,
        "gamma": model.gamma,
        "season_amplitude": model.amplitude,
        "reduction_start": axis.date_of(
            first + model.reduction_start if model.reduction_rate else np.nan
        ),
        "reduction_rate": model.reduction_rate,
        "n_shocks": len(model.shocks),
        **_season(model, axis, first, length),
        **_shock_variables("shock", model.shocks, MAX_SHOCKS, axis, first),
    }


def _on_axis(values: Array, length: int, first: int, zeros_from: int) -> Array:
    """`values`, which start at `first`, on the whole axis: 0 while the disease had no case yet."""
    out = np.full(length, np.nan)
    out[zeros_from:first] = 0
    out[first : first + values.size] = values
    return out


def _global(spec: Spec, disease: int, group: Group) -> dict[str, Any]:
    total, coverage = national_sum(
        lambda: (spec.stream(disease, batch).target for batch in spec.batches)
    )
    try:
        require_data(total, MIN_REPORTS)
        first, end = int(np.argmax(total > 0)), spec.origins[disease] + 1
        require_data(total[first:end], MIN_REPORTS)
    except Skip as reason:
        return {"skipped": f"the disease as a whole: {reason}"}
    options = spec.options
    periods = candidate_periods(spec.axis.frequency, end - first)
    if options["period"] is not None:
        periods = [options["period"]] if options["period"] else []
    fit = global_fit(
        total[first:end],
        periods,
        coverage=coverage[first:end],
        root=options["scale"] == "sqrt",
        seed=options.seed,
    )
    model, zeros_from = fit.parameters, int(np.argmax(~np.isnan(total)))
    curve = _on_axis(model.curve(end - first), total.size, first, zeros_from)
    group.write(
        {"disease": disease},
        **national_variables(model, spec.axis, first, end - first),
        population=model.population,
        initial_susceptible=model.susceptible,
        initial_infected=model.infected,
        fit_start=spec.axis.date_of(first),
        origin=spec.origin_date(disease),
        cost_bits=fit.bits,
        on_bound=", ".join(fit.on_bound),
        rmse=np.sqrt(np.nanmean((total - curve) ** 2)),
        fitted_total=curve,
        mistakes_total=_on_axis(fit.mistakes, total.size, first, zeros_from) + total * 0,
    )
    return {
        "first": first,
        "zeros_from": zeros_from,
        "model": asdict(model) | {"shocks": model.shocks.tolist()},
    }


def _local(
    spec: Spec, disease: int, locations: slice, group: Group, national: dict[str, Any]
) -> None:
    counts = spec.stream(disease, locations).target

    def one(row: int) -> dict[str, Any]:
        if "skipped" in national:
            raise Skip(national["skipped"])
        first, end = national["first"], spec.origins[disease] + 1
        shared = Parameters(**national["model"]).with_shocks(national["model"]["shocks"])
        series = counts[row, first:end]
        require_data(series, MIN_LOCAL_REPORTS)
        fit = local_fit(series, shared, root=spec.options["scale"] == "sqrt")
        model, count = fit.parameters, len(shared.shocks)
        curve = model.curve(series.size + spec.horizon)
        median, quantiles = forecast_from_curve(series - fit.mistakes, curve, LEVELS)
        fitted = _on_axis(curve[: series.size], spec.axis.length, first, national["zeros_from"])
        return {
            "local_population": model.population,
            "local_rmse": np.sqrt(np.nanmean((counts[row] - fitted) ** 2)),
            "local_shock_strength": padded(model.shocks[:count, 2], MAX_SHOCKS),
            **_shock_variables("own_shock", model.shocks[count:], MAX_OWN_SHOCKS, spec.axis, first),
            "fitted": fitted,
            "mistakes": _on_axis(fit.mistakes, spec.axis.length, first, 0) + counts[row] * 0,
            "forecast": median,
            "forecast_quantiles": quantiles,
        }

    batch = Batch(group, region_of(disease, locations), len(counts))
    batch.fill(one)
    batch.write()
