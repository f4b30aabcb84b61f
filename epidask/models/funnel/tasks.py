"""FUNNEL: GlobalFit for each disease, then LocalFit for each batch of its locations."""

from functools import partial
from typing import Any

import numpy as np

from epidask.engine.batch import Batch, Skip, region_of, require_data
from epidask.engine.forecast_tasks import ForecastRows, packed, situation_of, unpacked
from epidask.engine.spec import Spec
from epidask.forecasting import finishing
from epidask.models.funnel.method.forecast import curve_ahead, from_curves
from epidask.models.funnel.method.global_fit import MIN_REPORTS, global_fit
from epidask.models.funnel.method.local_fit import MAX_OWN_SHOCKS, MIN_LOCAL_REPORTS, local_fit
from epidask.models.funnel.method.national import Sums, national_series, partial_sums
from epidask.models.funnel.method.outbreaks import MAX_SHOCKS
from epidask.models.funnel.method.parameters import STRENGTH, Parameters
from epidask.models.funnel.stored import (
    national_variables,
    on_axis,
    outbreak_variables,
    padded,
    shock_variables,
)
from epidask.numerics.arrays import missing_where
from epidask.runtime.task import Task
from epidask.store.arrays import Group
from epidask.timeaxis import candidate_periods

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
    stretches = spec.stretches if len(spec.stretches) > 1 else []
    sums = [
        Task("funnel", "sum", disease, part, partial(_sum, spec, disease, stretch), priority=3)
        for part, stretch in enumerate(stretches)
    ]
    national = Task(
        "funnel", "global", disease, 0, partial(_global, spec, disease), tuple(sums), priority=2
    )
    return [*sums, national, *spec.batch_tasks("funnel", "local", disease, _local, national)]


def _sum(spec: Spec, disease: int, locations: slice, _: Group) -> str:
    stream = spec.stream(disease, locations)
    return packed({"sums": np.array(partial_sums(stream.target[stream.parts]))})


def _settings(spec: Spec) -> dict[str, Any]:
    root = {"cbrt": None, "sqrt": True, "linear": False}[spec.options["scale"]]
    return {
        "root": root,
        "year": spec.axis.steps_a_year,
        "paper_model": spec.options["paper_model"],
    }


def _global(spec: Spec, disease: int, group: Group, *sums: str) -> dict[str, Any]:
    sums = sums or (_sum(spec, disease, spec.stretches[0], group),)
    summed = np.sum([unpacked(each)["sums"] for each in sums], axis=0)
    total, coverage = national_series(Sums(*summed))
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
    curve = on_axis(model.curve(end - first), total.size, first, zeros_from)
    earliest, latest = spec.axis.date_of(first + np.array(fit.reduction_dates or (np.nan, np.nan)))
    susceptible, infected = model.states(end - first)
    drift = model.log_drift(np.arange(end - first))
    courses = {
        "susceptible": model.population * susceptible,
        "vigilant": model.population * (1 - susceptible - infected),
        "drift": np.exp(drift),
    }
    group.write(
        {"disease": disease},
        **{name: on_axis(each, total.size, first, first) for name, each in courses.items()},
        **outbreak_variables("shock", fit.outbreaks, MAX_SHOCKS, spec.axis, first),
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
        mistakes_total=missing_where(
            np.isnan(total), on_axis(fit.mistakes, total.size, first, zeros_from)
        ),
    )
    return {
        "first": first,
        "zeros_from": zeros_from,
        "model": packed(model.as_arrays()),
    }


def _local(
    spec: Spec, disease: int, locations: slice, group: Group, national: dict[str, Any]
) -> None:
    situation = situation_of(spec, disease, locations)
    counts = situation.source.target
    view = situation.view(int(situation.origins[0]))
    curves = np.full((len(counts), view.origin + 1 + spec.horizon), np.nan)

    shared = Parameters.from_arrays(unpacked(national["model"])) if "model" in national else None

    def fitted(row: int) -> dict[str, Any]:
        if shared is None:
            raise Skip(national["skipped"])
        first = national["first"]
        end = spec.origins[disease] + 1
        series = counts[row, first:end]
        require_data(series, MIN_LOCAL_REPORTS)
        fit = local_fit(series, shared, **_settings(spec))
        model = fit.parameters
        count = len(shared.shocks)
        curves[row, first:] = curve_ahead(model, series.size, spec.horizon, spec.axis.steps_a_year)
        curve = on_axis(curves[row, first:end], spec.axis.length, first, national["zeros_from"])
        return {
            "local_population": model.population,
            "local_rmse": np.sqrt(np.nanmean((counts[row] - curve) ** 2)),
            "local_shock_strength": padded(model.shocks[:count, STRENGTH], MAX_SHOCKS),
            **shock_variables("own_shock", fit.outbreaks[:, :3], MAX_OWN_SHOCKS, spec.axis, first),
            **outbreak_variables(
                "own_shock", fit.outbreaks[:, 3:], MAX_OWN_SHOCKS, spec.axis, first
            ),
            "fitted": curve,
            "mistakes": missing_where(
                np.isnan(counts[row]), on_axis(fit.mistakes, spec.axis.length, first, 0)
            ),
        }

    batch = Batch(group, region_of(disease, locations), len(counts))
    batch.fill(fitted)
    made = from_curves(view, curves / view.units[:, None], spec.horizon)
    rows = ForecastRows(spec, situation, view, finishing.finished(situation, view, made))
    stale = np.isnan(made.median[:, 0, 0])
    batch.fill(lambda row: {"note": _STALE} if stale[row] else rows.of(row, MIN_LOCAL_REPORTS))
    rows.write(batch)
