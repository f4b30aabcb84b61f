"""FUNNEL: GlobalFit for each disease, then LocalFit for each batch of its locations."""

from functools import partial
from typing import Any

import numpy as np

from epidask.engine.batch import Batch, Skip, region_of, require_data
from epidask.engine.forecast_tasks import ForecastRows, packed, situation_of, unpacked
from epidask.engine.spec import Spec
from epidask.forecasting import finishing
from epidask.forecasting.as_of import Shared
from epidask.models.funnel.method.forecast import curve_ahead, from_curves
from epidask.models.funnel.method.global_fit import MIN_REPORTS, global_fit
from epidask.models.funnel.method.local_fit import MAX_OWN_SHOCKS, MIN_LOCAL_REPORTS, local_fit
from epidask.models.funnel.method.national import national_series, partial_sums
from epidask.models.funnel.method.outbreaks import MAX_SHOCKS
from epidask.models.funnel.method.parameters import Parameters
from epidask.numerics.arrays import Array
from epidask.runtime.task import Task
from epidask.store.arrays import Group
from epidask.timeaxis import STEP_DAYS, STEP_MONTHS, YEAR_DAYS, TimeAxis, candidate_periods

_STALE = "no forecast, as there is no report in the year before the origin"


def coords(spec: Spec) -> dict[str, Any]:
    return {
        "shock": np.arange(MAX_SHOCKS),
        "harmonic": ["cos 2", "sin 2", "cos 3", "sin 3"],
        "own_shock": np.arange(MAX_OWN_SHOCKS),
        **spec.forecast_coords,
    }


def tasks(spec: Spec, disease: int) -> list[Task]:
    # Where there are many locations, workers sum them a stretch each.
    sums = [
        Task("funnel", "sum", disease, part, partial(_sum, spec, disease, batch), priority=3)
        for part, batch in enumerate(spec.stretches)
        if spec.stretches[1:]
    ]
    national = Task(
        "funnel", "global", disease, 0, partial(_global, spec, disease), tuple(sums), priority=2
    )
    return [*sums, national, *spec.batch_tasks("funnel", "local", disease, _local, national)]


def _sum(spec: Spec, disease: int, locations: slice, _: Group) -> str:
    stream = spec.stream(disease, locations)
    return packed(Shared({"sums": partial_sums(stream.target[stream.parts])}))


def _settings(spec: Spec) -> dict[str, Any]:
    root = {"cbrt": None, "sqrt": True, "linear": False}[spec.options["scale"]]
    return {
        "root": root,
        "year": spec.axis.steps_a_year,
        "paper_model": spec.options["paper_model"],
    }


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


def _outbreak_variables(
    prefix: str, effects: Array, size: int, axis: TimeAxis, first: int
) -> dict[str, Array]:
    peak, cases = (padded(column, size) for column in effects.T)
    return {f"{prefix}_peak": axis.date_of(first + peak), f"{prefix}_excess_cases": cases}


def _global(spec: Spec, disease: int, group: Group, *sums: str) -> dict[str, Any]:
    sums = sums or (_sum(spec, disease, spec.stretches[0], group),)
    total, coverage = national_series(
        np.sum([unpacked(each).values["sums"] for each in sums], axis=0)
    )
    try:
        require_data(total, MIN_REPORTS)
        first = int(np.argmax(total > 0))
        end = spec.origins[disease] + 1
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
        seed=options.seed,
        **_settings(spec),
    )
    model = fit.parameters
    zeros_from = int(np.argmax(~np.isnan(total)))
    curve = _on_axis(model.curve(end - first), total.size, first, zeros_from)
    earliest, latest = spec.axis.date_of(first + np.array(fit.reduction_dates or (np.nan, np.nan)))
    susceptible, infected = model.states(end - first)
    drift = np.interp(
        np.arange(end - first),
        model.knot_steps * np.arange(model.drift.size + 1),
        np.r_[0, model.drift],
    )
    courses = {
        "susceptible": model.population * susceptible,
        "vigilant": model.population * (1 - susceptible - infected),
        "drift": np.exp(drift),
    }
    group.write(
        {"disease": disease},
        **{name: _on_axis(each, total.size, first, first) for name, each in courses.items()},
        **_outbreak_variables("shock", fit.outbreaks, MAX_SHOCKS, spec.axis, first),
        reduction_earliest=earliest,
        reduction_latest=latest,
        reduction_averted=fit.averted,
        reduction_uptake=model.uptake if model.reduction_rate else np.nan,
        import_rate=model.imports,
        season_shape=model.shape,
        **national_variables(model, spec.axis, first, end - first),
        population=model.population,
        initial_susceptible=model.susceptible,
        initial_infected=model.infected,
        fit_start=spec.axis.date_of(first),
        **spec.forecast_dates(spec.origins[disease]),
        cost_bits=fit.bits,
        on_bound=", ".join(fit.on_bound),
        rmse=np.sqrt(np.nanmean((total - curve) ** 2)),
        fitted_total=curve,
        mistakes_total=_on_axis(fit.mistakes, total.size, first, zeros_from) + total * 0,
    )
    return {
        "first": first,
        "zeros_from": zeros_from,
        "model": model.packed().tolist(),
    }


def _local(
    spec: Spec, disease: int, locations: slice, group: Group, national: dict[str, Any]
) -> None:
    situation = situation_of(spec, disease, locations)
    counts = situation.source.target
    view = situation.view(int(situation.origins[0]))
    curves = np.full((len(counts), view.origin + 1 + spec.horizon), np.nan)

    def fitted(row: int) -> dict[str, Any]:
        if "skipped" in national:
            raise Skip(national["skipped"])
        first = national["first"]
        end = spec.origins[disease] + 1
        shared = Parameters.unpacked(np.array(national["model"]))
        series = counts[row, first:end]
        require_data(series, MIN_LOCAL_REPORTS)
        fit = local_fit(series, shared, **_settings(spec))
        model = fit.parameters
        count = len(shared.shocks)
        curves[row, first:] = curve_ahead(model, series.size, spec.horizon, spec.axis.steps_a_year)
        curve = _on_axis(curves[row, first:end], spec.axis.length, first, national["zeros_from"])
        return {
            "local_population": model.population,
            "local_rmse": np.sqrt(np.nanmean((counts[row] - curve) ** 2)),
            "local_shock_strength": padded(model.shocks[:count, 2], MAX_SHOCKS),
            **_shock_variables("own_shock", fit.outbreaks[:, :3], MAX_OWN_SHOCKS, spec.axis, first),
            **_outbreak_variables(
                "own_shock", fit.outbreaks[:, 3:], MAX_OWN_SHOCKS, spec.axis, first
            ),
            "fitted": curve,
            "mistakes": _on_axis(fit.mistakes, spec.axis.length, first, 0) + counts[row] * 0,
        }

    batch = Batch(group, region_of(disease, locations), len(counts))
    batch.fill(fitted)
    made = from_curves(view, curves / situation.units[:, None], spec.horizon)
    rows = ForecastRows(spec, situation, view, finishing.finished(situation, view, made))
    stale = np.isnan(made.median[:, 0, 0])
    batch.fill(lambda row: {"note": _STALE} if stale[row] else rows.of(row, MIN_LOCAL_REPORTS))
    rows.write(batch)
