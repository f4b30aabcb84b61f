"""The alarms of each partition of locations, and the intensity of their total."""

from typing import Any

import numpy as np

from epidask.engine.batch import Batch, Skip, region_of
from epidask.engine.forecast_tasks import forecast_tasks, packed, setup_of, summed
from epidask.engine.spec import Spec
from epidask.forecasting import aggregation
from epidask.forecasting.as_of import ForecastSetup
from epidask.forecasting.series import TimeSeries
from epidask.models.alarms.method.aberrations import Aberrations, detect
from epidask.models.alarms.method.intensity import LEVELS, intensity
from epidask.numerics.arrays import (
    Array,
    at_steps,
    count_known,
    missing_where,
    nan_mean,
    steps_up_to,
)
from epidask.runtime.task import Task
from epidask.store.arrays import Group

SHORT = "the record is short, so alarms go by the last few steps and know no season"
BACKLOG = "an alarm follows missing or low reports, and may be a backlog"
LATE = "late reports may yet bring the latest step over its threshold"
# An alarm may be a backlog if the steps just before it fell short by this share of its excess.
_OWED = 0.5
_OWING_STEPS = 4
# The total of a step is known if its reporters usually make up this share of it.
_MOST_OF_TOTAL = 0.8
_SEASONS = 12


def steps_back(spec: Spec) -> Array:
    return np.arange(spec.options["watch"] or (7 if spec.axis.frequency == "daily" else 4))


def coords(spec: Spec) -> dict[str, Any]:
    return {"steps_back": steps_back(spec), "level": LEVELS[1:]}


def tasks(spec: Spec, disease: int) -> list[Task]:
    learn = _nowcast if spec.revised else None
    return forecast_tasks(spec, "alarms", disease, learn, _detect, total=_total)


def _nowcast(setup: ForecastSetup) -> Array:
    as_of = setup.as_of_origin()
    return np.asarray(as_of.reported.flows[:, 0, -1] * as_of.units)


def _may_be_backlog(values: Array, steps: Array, judged: Aberrations) -> Array:
    """Return which judged steps of each location may only make up for earlier short reports.

    Only counts pile up.
    """
    before = np.nan_to_num(at_steps(values, steps[:, None] - 1 - np.arange(_OWING_STEPS)))
    expected = judged.expected[..., None]
    owed = np.where(before < expected / 2, expected - before, 0).sum(axis=-1)
    return np.asarray(owed > _OWED * (at_steps(values, steps) - judged.expected))


def _sums_for_total(series: TimeSeries, values: Array) -> dict[str, Array]:
    steps = np.arange(values.shape[1])[-round(_SEASONS * series.year) :]
    weights = series.total_weights(steps)
    usual = nan_mean(values[:, -round(series.year) :])[:, None]
    values = values[:, steps]
    return {
        "values": aggregation.sums(values, weights),
        "usual": aggregation.sums(usual + 0 * values, series.total_weights(steps[-1:]))[0],
    }


def _detect(
    spec: Spec, disease: int, locations: slice, group: Group, shared: str | None = None
) -> str:
    setup = setup_of(spec, disease, locations, shared)
    series = setup.source
    origin = int(setup.origins[0])
    values = series.flows[:, 0, : origin + 1]
    rate = spec.options["false_alarm_rate"]
    steps = steps_up_to(origin, steps_back(spec).size)
    judged = detect(values, origin, steps.size, series.year, rate, spec.measure.is_count)
    reported = at_steps(values, steps)
    alarm = judged.p_value <= rate
    level, limits = intensity(values, series.year)
    notes = {SHORT: judged.short[:, -1]}
    if spec.measure.is_count:
        notes[BACKLOG] = (alarm & _may_be_backlog(values, steps, judged)).any(axis=1)
    if spec.revised:
        notes[LATE] = ~alarm[:, -1] & (_nowcast(setup) > judged.threshold[:, -1])
    by_step = {
        "reported": reported,
        "expected": np.minimum(judged.expected, spec.measure.ceiling),
        "threshold": np.minimum(judged.threshold, spec.measure.ceiling),
        "excess": reported - judged.expected,
        "p_value": judged.p_value,
        "alarm": missing_where(np.isnan(judged.p_value), alarm),
    }
    unreported = count_known(reported) == 0
    unjudged = count_known(judged.p_value) == 0

    def one(row: int) -> dict[str, Any]:
        if unjudged[row]:
            raise Skip(
                "no recent report" if unreported[row] else "too few earlier reports to judge by"
            )
        return {name: each[row, ::-1] for name, each in by_step.items()} | {
            "intensity": level[row],
            "intensity_threshold": limits[row],
            "note": "; ".join(text for text, applies in notes.items() if applies[row]),
        }

    batch = Batch(group, region_of(disease, locations), len(values))
    batch.fill(one)
    batch.write()
    return packed(_sums_for_total(series, values))


def _total(spec: Spec, disease: int, group: Group, *batches: str) -> None:
    sums = summed(batches)
    unknown = sums["usual"] < _MOST_OF_TOTAL * sums["usual"].max()
    total = missing_where(unknown, aggregation.total(sums["values"], spec.measure.is_count))
    level, limits = intensity(total[None], spec.axis.steps_a_year)
    origin = spec.origins[disease] if spec.origins[disease] >= 0 else np.nan
    group.write(
        {"disease": disease},
        origin=spec.axis.date_of(origin),
        step_date=spec.axis.date_of(origin - steps_back(spec)),
        false_alarm_rate=spec.options["false_alarm_rate"],
        intensity_total=level[0],
        intensity_total_threshold=limits[0],
    )
