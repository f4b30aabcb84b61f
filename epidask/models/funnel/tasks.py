"""FUNNEL: GlobalFit for each disease, then LocalFit for each batch of its locations."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from epidask.engine.batch import Batch, Skip, region_of, require_data
from epidask.engine.forecast_tasks import ForecastRows, packed, situation_of, summed, unpacked
from epidask.engine.spec import Spec
from epidask.forecasting import finishing
from epidask.forecasting.as_of import Situation
from epidask.models.funnel.method import paper
from epidask.models.funnel.method.forecast import curve_ahead, from_curves
from epidask.models.funnel.method.global_fit import MIN_REPORTS, GlobalFit, global_fit
from epidask.models.funnel.method.local_fit import (
    MAX_OWN_SHOCKS,
    MIN_LOCAL_REPORTS,
    LocalFit,
    local_fit,
)
from epidask.models.funnel.method.national import Sums, national_series, sums_by_group
from epidask.models.funnel.method.outbreaks import MAX_SHOCKS
from epidask.models.funnel.method.parameters import END, STRENGTH, Parameters
from epidask.models.funnel.method.support import support
from epidask.models.funnel.stored import (
    national_variables,
    on_axis,
    outbreak_variables,
    padded,
    shock_variables,
)
from epidask.numerics.arrays import Array, missing_where
from epidask.runtime.task import Task
from epidask.store.arrays import Group
from epidask.timeaxis import candidate_periods

_STALE = "no forecast, as there is no report in the year before the origin"

_UNLISTED = "only the largest local outbreaks are listed, though all are in the curve"
_LEAST_OWN_SHOCKS = 8
# Locations are resampled one by one, or where they are many, in so many groups.
_MOST_ALONE = 64
_GROUPS = 16


def _most_own_shocks(spec: Spec) -> int:
    years = spec.axis.length / spec.axis.steps_a_year
    return int(np.clip(2 * years, _LEAST_OWN_SHOCKS, MAX_OWN_SHOCKS))


def coords(spec: Spec) -> dict[str, Any]:
    return {
        "shock": np.arange(MAX_SHOCKS),
        "harmonic": ["cos 2", "sin 2", "cos 3", "sin 3"],
        "own_shock": np.arange(_most_own_shocks(spec)),
        **spec.forecast_coords,
    }


def tasks(spec: Spec, disease: int) -> list[Task]:
    # Where there are many locations, workers sum them a stretch each.
    stretches = spec.stretches if len(spec.stretches) > 1 else []
    sums = [
        Task(
            "funnel", "sum", disease, part, partial(_packed_sum, spec, disease, stretch), priority=3
        )
        for part, stretch in enumerate(stretches)
    ]
    national = Task(
        "funnel", "global", disease, 0, partial(_global, spec, disease), tuple(sums), priority=2
    )
    return [*sums, national, *spec.batch_tasks("funnel", "local", disease, _local, national)]


def _settled(situation: Situation) -> Array:
    """(location, time) counts. Late reports are allowed for, or they would look like a fall."""
    counts = situation.source.target
    if situation.source.as_known is None:
        return counts
    view = situation.view(int(situation.origins[0]))
    expected = finishing.possible(view, view.reported.target * view.units[:, None])
    return np.hstack([expected, counts[:, view.origin + 1 :]])


def _sum(spec: Spec, disease: int, locations: slice, _: Group) -> Array:
    situation = situation_of(spec, disease, locations)
    groups = spec.n_locations if spec.n_locations <= _MOST_ALONE else _GROUPS
    return sums_by_group(_settled(situation)[situation.source.parts], locations.start, groups)


def _packed_sum(spec: Spec, disease: int, locations: slice, group: Group) -> str:
    return packed({"sums": _sum(spec, disease, locations, group)})


def _national_fit(spec: Spec, total: Array, coverage: Array) -> GlobalFit:
    options = spec.options
    periods = candidate_periods(spec.axis.frequency, total.size)
    if options["period"] is not None:
        periods = [options["period"]] if options["period"] else []
    if options["paper_method"]:
        return paper.global_fit(total, periods, spec.axis.steps_a_year, options.seed)
    return global_fit(total, periods, coverage=coverage, seed=options.seed, **_settings(spec))


def _local_fit(spec: Spec, counts: Array, national: Parameters) -> LocalFit:
    if spec.options["paper_method"]:
        return paper.local_fit(counts, national, spec.axis.steps_a_year, _most_own_shocks(spec))
    return local_fit(counts, national, **_settings(spec))


def _settings(spec: Spec) -> dict[str, Any]:
    root = {"cbrt": None, "sqrt": True, "linear": False}[spec.options["scale"]]
    return {
        "root": root,
        "year": spec.axis.steps_a_year,
        "paper_model": spec.options["paper_model"],
    }


def _global(spec: Spec, disease: int, group: Group, *sums: str) -> dict[str, Any]:
    by_group = summed(sums)["sums"] if sums else _sum(spec, disease, spec.stretches[0], group)
    total, coverage = national_series(Sums(*by_group.sum(axis=0)))
    try:
        require_data(total, MIN_REPORTS)
        first = int(np.argmax(total > 0))
        end = spec.origins[disease] + 1
        require_data(total[first:end], MIN_REPORTS)
    except Skip as reason:
        return {"skipped": f"the disease as a whole: {reason}"}
    fit = _national_fit(spec, total[first:end], coverage[first:end])
    model = fit.parameters
    firmness = support(
        by_group[..., first:end],
        model,
        fit.outbreaks[:, 0],
        spec.options["scale"],
        spec.axis.steps_a_year,
        spec.options.seed,
    )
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
        shock_support=padded(firmness, MAX_SHOCKS),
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
    counts = _settled(situation)
    view = situation.view(int(situation.origins[0]))
    curves = np.full((len(counts), view.origin + 1 + spec.horizon), np.nan)

    shared = Parameters.from_arrays(unpacked(national["model"])) if "model" in national else None

    most = _most_own_shocks(spec)
    unlisted = np.zeros(len(counts), bool)

    def fitted(row: int) -> dict[str, Any]:
        if shared is None:
            raise Skip(national["skipped"])
        first = national["first"]
        end = spec.origins[disease] + 1
        series = counts[row, first:end]
        require_data(series, MIN_LOCAL_REPORTS)
        fit = _local_fit(spec, series, shared)
        own = fit.outbreaks[np.sort(np.argsort(-fit.outbreaks[:, -1])[:most])]
        unlisted[row] = len(fit.outbreaks) > most
        model = fit.parameters
        count = len(shared.shocks)
        curve = on_axis(model.curve(series.size), spec.axis.length, first, national["zeros_from"])
        # The curve would have a contained outbreak that is still going on end with the record.
        if (model.contained[:, END] >= series.size).any():
            model = replace(model, contained=model.contained[:0])
        curves[row, first:] = curve_ahead(model, series.size, spec.horizon, spec.axis.steps_a_year)
        return {
            "local_population": model.population,
            "local_rmse": np.sqrt(np.nanmean((counts[row] - curve) ** 2)),
            "local_shock_strength": padded(model.shocks[:count, STRENGTH], MAX_SHOCKS),
            **shock_variables("own_shock", own[:, :3], most, spec.axis, first),
            **outbreak_variables("own_shock", own[:, 3:], most, spec.axis, first),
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

    def forecast(row: int) -> dict[str, Any]:
        note = _UNLISTED if unlisted[row] else ""
        if stale[row]:
            return {"note": "; ".join(filter(None, [_STALE, note]))}
        return rows.of(row, MIN_LOCAL_REPORTS, note)

    batch.fill(forecast)
    rows.write(batch)
