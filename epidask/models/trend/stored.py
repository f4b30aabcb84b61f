"""The trend and the reproduction number, as stored: of each location, and of their total."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from epidask.engine.spec import Spec
from epidask.forecasting import aggregation
from epidask.forecasting.as_of import AsOf, ForecastSetup
from epidask.forecasting.learnt import features
from epidask.forecasting.series import TimeSeries
from epidask.models.trend.method import reproduction
from epidask.models.trend.method.growth import growth
from epidask.models.trend.method.reproduction import Generation
from epidask.numerics.arrays import Array, at_steps, missing_where, steps_up_to
from epidask.timeaxis import STEP_DAYS

_PAST_DAYS = 56
_PAST_STEPS = 12

# Nowcasts give a sum fractions. Above this, it is still taken as a count of single cases.
_SURELY_COUNTED = 10
_ENDS = ("", "_lower", "_upper")
_OF_TOTAL = {
    "growth_rate": "growth_rate_total",
    "doubling_time": "doubling_time_total",
    "chance_rising": "chance_rising_total",
    "reproduction_number": "reproduction_number_total",
    "reproduction_history": "reproduction_history_total",
}


def steps_back(spec: Spec) -> Array:
    return np.arange(_PAST_DAYS if spec.axis.frequency == "daily" else _PAST_STEPS)


def _generation(spec: Spec) -> Generation | None:
    mean = spec.options["generation_time"]
    return Generation(mean, spec.options["generation_sd"] or mean / 2) if mean else None


def _span(spec: Spec) -> int:
    """Return the steps that the trend and the reproduction numbers look back over."""
    span = (
        features.lookback(spec.axis.steps_a_year)
        if spec.axis.frequency != "daily"
        else 2 * _PAST_DAYS
    )
    if generation := _generation(spec):
        days = STEP_DAYS[spec.axis.frequency]
        span = max(span, steps_back(spec).size + reproduction.steps_needed(generation, days))
    return span


def _reproduction(
    spec: Spec, as_of: AsOf, rates: Array, generation: Generation
) -> dict[str, Array]:
    days = STEP_DAYS[spec.axis.frequency]
    steps = steps_up_to(as_of.origin, _span(spec))
    now = reproduction.at_origin(at_steps(as_of.series.target, steps), rates, generation, days)
    variance = np.nan_to_num(at_steps(as_of.nowcast.variance, as_of.origin - steps))
    past = reproduction.history(at_steps(as_of.taken, steps), variance, generation, days)
    past = past[:, -1 - steps_back(spec)]
    values = {}
    for at, end in enumerate(_ENDS):
        values[f"reproduction_number{end}"] = now[at]
        values[f"reproduction_history{end}"] = past[..., at]
    return values


def variables(spec: Spec, setup: ForecastSetup, as_of: AsOf) -> dict[str, Array]:
    found = growth(setup, as_of)
    rates = np.array([found.rate, found.lower, found.upper])
    values = {f"growth_rate{end}": rate for end, rate in zip(_ENDS, rates, strict=True)}
    daily = found.rate / STEP_DAYS[spec.axis.frequency]
    values["doubling_time"] = np.log(2) / missing_where(daily == 0, daily)
    values["chance_rising"] = found.rising
    if generation := _generation(spec):
        values |= _reproduction(spec, as_of, rates, generation)
    return values


def partial_sums(spec: Spec, as_of: AsOf) -> dict[str, Array]:
    """Return what batches add up to the total's series."""
    steps = steps_up_to(as_of.origin, _span(spec))
    series = as_of.series
    values = (
        at_steps(series.target if series.is_active else as_of.taken, steps) * as_of.units[:, None]
    )
    weights = series.total_weights(steps)
    standing = aggregation.held(values, series.cycle)
    deviation = np.sqrt(np.nan_to_num(at_steps(as_of.nowcast.variance, as_of.origin - steps)))
    return {
        "series": aggregation.sums(standing, weights),
        "series links": aggregation.links(standing, weights),
        "series reported": aggregation.sums(values, weights),
        "series deviation": aggregation.sums(standing * deviation, weights)[0],
    }


def total_variables(spec: Spec, disease: int, sums: Mapping[str, Array]) -> dict[str, Array]:
    """Return the trend's variables of the total.

    The total is taken as one more location, whose late reports are those of all together.
    """
    # A step that is mostly made of held levels would look level, whatever is going on.
    standing = sums["series"][0]
    reported, weight = sums["series reported"]
    total = aggregation.chain_linked(sums["series"], sums["series links"], spec.measure.is_count)
    total = missing_where((weight == 0) | (reported < standing / 2), total)
    if spec.measure.is_count and np.fmax.reduce(total) > _SURELY_COUNTED:
        total = np.round(total)
    target = total[None]
    first = max(spec.origins[disease], 0) + 1 - total.size
    start = np.datetime64(str(spec.axis.date_of(first)))
    series = TimeSeries(target, target[:, None], spec.axis.frequency, start, measure=spec.measure)
    origin = total.size - 1
    setup = ForecastSetup(series, np.array([origin]), horizon=1)
    as_of = setup.as_of(origin)
    variance = (sums["series deviation"] / np.maximum(standing, 1e-300)) ** 2
    as_of = replace(as_of, nowcast=replace(as_of.nowcast, variance=variance[None, ::-1]))
    return {of_total(name): each[0] for name, each in variables(spec, setup, as_of).items()}


def of_total(name: str) -> str:
    """Return the name of the total's variable for that of a location, or for one of its ends."""
    end = next((each for each in _ENDS[1:] if name.endswith(each)), "")
    return _OF_TOTAL[name.removesuffix(end)] + end
