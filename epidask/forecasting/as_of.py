"""What every forecaster starts from: the reports known at each origin, corrected and screened."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from epidask.forecasting.nowcast import short_reports
from epidask.forecasting.nowcast.estimate import Nowcast, nowcast
from epidask.forecasting.nowcast.factors import Common, pooled_delays
from epidask.forecasting.nowcast.triangle import (
    LONGEST_DELAY,
    Triangle,
    newest_first,
    triangle,
)
from epidask.forecasting.screening import quality_flags as flag
from epidask.forecasting.screening.screen import Screened, screen
from epidask.forecasting.screening.windows import CHANCE, LEVEL
from epidask.forecasting.series import TimeSeries
from epidask.forecasting.sharing import Cache, Shared
from epidask.numerics.arrays import Array, at_steps, missing_where, nan_mean

# What is no whole count is scaled so that its usual value is this many cases, which have next to
# no noise of counting.
_PSEUDO_CASES = 300.0
# A series counts single cases unless more than this share of its reports have fractions.
_MOST_FRACTIONS = 0.3
_JUDGED_YEARS = 2
# What a screening replaces here is still what the next reports will be like.
_STILL_OUTCOMES = (flag.SOUND, flag.CATCH_UP, flag.STOPPED, flag.REVISED)
# A smaller correction is not made.
_LEAST_CORRECTION = 0.005

# The other reading of a report that stands has a chance between these.
_LEAST_CHANCE = 0.1
_MOST_CHANCE = 0.45


@dataclass(frozen=True)
class AsOf:
    """The locations at one origin. All values are in its `units`."""

    origin: int
    series: TimeSeries
    """Up to the origin, with its latest steps nowcast and screened: what forecasts start from."""
    reported: TimeSeries
    """The series with the nowcast, but without the screening."""
    nowcast: Nowcast
    flags: Array
    """(location, window): the codes of the latest steps."""
    other_level: Array
    """Where the last report can be read in two ways: its level under the other reading."""
    other_chance: Array
    units: Array
    whole: Array
    """Which locations count single cases."""

    def _reports_where(self, codes: Sequence[int], values: Array) -> Array:
        """Return (location, time) `values` with the reports of the latest steps of these codes."""
        length = min(self.flags.shape[1], self.origin + 1)
        standing = np.isin(self.flags[:, -length:], codes)
        out = values.copy()
        out[:, -length:][standing] = self.reported.flows[:, 0, -length:][standing]
        return out

    @property
    def taken(self) -> Array:
        """Return, by (location, time), the new counts as they are taken.

        One that is only doubted stands.
        """
        return self._reports_where(flag.UNSETTLED, self.series.flows[:, 0])

    @property
    def judged(self) -> TimeSeries:
        """Return what past forecasts are held against: the reports that were the epidemic."""
        if self.series.is_active:
            return self.series
        return replace(self.series, target=self._reports_where(_STILL_OUTCOMES, self.series.target))

    def level_error(self, set_aside: int) -> tuple[Array, Array]:
        """Return, by location, the mean and variance of what late reports add to last week's log
        level.
        """
        ages = set_aside + np.arange(self.series.cycle)
        awaited = np.isnan(newest_first(self.reported, self.origin, ages[-1] + 1))[:, ages]
        mean, variance = (
            np.where(awaited, 0, np.nan_to_num(at_steps(each, ages))).mean(axis=1)
            for each in (self.nowcast.bias, self.nowcast.variance)
        )
        return mean, variance


def _whole_and_units(known: TimeSeries, may_scale: bool) -> tuple[Array, Array]:
    recent = known.flows[:, 0, -round(_JUDGED_YEARS * max(known.year, 12)) :]
    positive = recent > 0
    fractional = (np.nan_to_num(recent) % 1 != 0).sum(axis=1) > _MOST_FRACTIONS * positive.sum(
        axis=1
    )
    whole = ~fractional & known.measure.is_count
    units = np.nan_to_num(nan_mean(missing_where(~positive, recent)) / _PSEUDO_CASES, nan=1.0)
    if known.measure.is_count:
        units = np.where(fractional & may_scale, np.minimum(units, 1), 1.0)
    return whole, units


def _scaled(series: TimeSeries, units: Array) -> TimeSeries:
    if (units == 1).all():
        return series
    return replace(
        series, target=series.target / units[:, None], flows=series.flows / units[:, None, None]
    )


@dataclass
class ForecastSetup:
    source: TimeSeries
    origins: Array
    horizon: int
    seed: int = 0
    sharing: bool = True
    set_aside: int = 0
    shared: Shared = field(default_factory=Shared)
    cache: Cache = field(default_factory=Cache)
    _last_as_of: AsOf | None = None

    @property
    def _may_scale(self) -> bool:
        """Return whether the values have fractions of their own, and so may be in other units than
        cases.

        Cumulative counts get fractions only by being spread over gaps.
        """

        def has_fractions() -> Array:
            flows = self.source.flows
            return np.array(self.source.summed and (flows > np.floor(flows)).any())

        return not self.source.measure.is_count or bool(self.shared.get("fractions", has_fractions))

    @property
    def past_changes(self) -> bool:
        """Return whether the past looks otherwise from each origin, being revised or scaled
        anew.
        """
        return self._may_scale or self.source.as_known is not None

    @cached_property
    def until_last_origin(self) -> TimeSeries:
        """Return the series up to the last origin.

        Unless the past changes, one series serves all origins.
        """
        return self.source.until(int(self.origins.max()))

    def screened(self, flows: Array, steps: Array) -> Screened:
        """Return the screening of (..., time) flows, one after another."""
        source = self.source
        series = flows.reshape(-1, flows.shape[-1])
        return screen(
            series, steps, source.cycle, source.year, summed=source.summed, aside=self.set_aside
        )

    def _triangle(self, known: TimeSeries, origin: int, units: Array) -> Triangle | None:
        if known.as_known is None or known.is_active:
            return None

        def as_reported(vintage: int) -> Array:
            then = self.cache.get(
                ("vintage", vintage),
                lambda: newest_first(self.source.until(vintage), vintage, LONGEST_DELAY),
            )
            return np.asarray(then / units[:, None])

        return triangle(known, origin, as_reported)

    def _nowcast(self, known: TimeSeries, origin: int, units: Array) -> tuple[Nowcast, Array]:
        """Return the nowcast, and each location's chance that a short last report is incomplete."""
        parts = known.parts
        change = self.shared.get(
            f"change/{origin}", lambda: short_reports.common_change(known.target[parts])
        )
        found = self._triangle(known, origin, units)
        if found is None:
            none = short_reports.Record(np.zeros(parts.size), np.zeros(parts.size))
            return Nowcast.settled(newest_first(known, origin, 1)), short_reports.chance_incomplete(
                none, none, change
            )
        habits = self.shared.get_all(
            f"delays/{origin}", lambda: vars(pooled_delays(found.of(parts)))
        )
        common = Common(**habits)
        own = short_reports.record_of(found, common.factor)
        of_all = self.shared.get_all(
            f"short/{origin}", lambda: {name: each[parts].sum() for name, each in vars(own).items()}
        )
        chance = short_reports.chance_incomplete(own, short_reports.Record(**of_all), change)
        return nowcast(found, common, known.cycle), chance

    def _as_of(self, origin: int) -> AsOf:
        known = self.source.until(origin)
        whole, units = _whole_and_units(known, self._may_scale)
        known = _scaled(known, units)
        made, chance_incomplete = self._nowcast(known, origin, units)
        reported = known if known.is_active else _with_nowcast(known, made)
        found = self.screened(reported.flows, np.array([origin]))
        rows = reported.flows.shape[1]
        series = _with_screened(reported, found, self.set_aside)
        flags = _first_flags(found.flags[:, 0].reshape(len(units), rows, -1))
        other = found.other[::rows, 0]

        length = min(flags.shape[1], origin + 1)
        moved = np.abs(reported.flows - known.flows) > _LEAST_CORRECTION * np.abs(known.flows)
        latest = flags[:, -length:]
        latest[moved[:, 0, -length:] & (latest == flag.SOUND)] = flag.REVISED
        as_of = AsOf(
            origin=origin,
            series=series,
            reported=reported,
            nowcast=made,
            flags=flags,
            other_level=other[:, LEVEL],
            other_chance=other[:, CHANCE],
            units=units,
            whole=whole,
        )
        if known.cycle == 1 and not known.is_active:
            _weigh_short_reports(as_of, chance_incomplete)
        return as_of

    def as_of(self, origin: int) -> AsOf:
        """Return the data as it was known at an origin.

        Only the latest one is kept, so origins are best taken one at a time.
        """
        if self._last_as_of is None or self._last_as_of.origin != origin:
            self._last_as_of = self._as_of(origin)
        return self._last_as_of

    def as_of_origin(self) -> AsOf:
        """Return the data as it was known at a fit's only origin."""
        return self.as_of(int(self.origins[0]))


def _with_nowcast(known: TimeSeries, made: Nowcast) -> TimeSeries:
    """Return the series with the nowcast in place of its latest reports.

    A step without a report stays without, and a negative one is left to the screening.
    """
    target = known.target.copy()
    length = min(made.median.shape[1], target.shape[1])
    latest = target[:, -length:]
    expected = made.median[:, :length][:, ::-1]
    matters = np.abs(expected - latest) > _LEAST_CORRECTION * latest
    np.copyto(latest, expected, where=matters & (latest >= 0))
    return known.with_target(target)


def _with_screened(reported: TimeSeries, found: Screened, set_aside: int) -> TimeSeries:
    flows = reported.flows.copy()
    length = min(found.values.shape[-1], flows.shape[-1])
    flows[..., -length:] = found.values[:, 0, -length:].reshape(len(flows), -1, length)
    target = flows[:, 0]
    if reported.is_active:
        target = reported.target.copy()
        target[:, max(target.shape[1] - set_aside, 0) :] = np.nan
    return replace(reported, target=target, flows=flows)


def _first_flags(flags: Array) -> Array:
    """Return the (location, window) code of the first flow that has one, given (location, flow,
    window) flags.
    """
    first = np.argmax(flags != flag.SOUND, axis=1, keepdims=True)
    return np.take_along_axis(flags, first, axis=1)[:, 0]


def _weigh_short_reports(as_of: AsOf, chance_incomplete: Array) -> None:
    """Set the chances of a short last report, and make up one that is likely to be incomplete."""
    for row in np.flatnonzero(as_of.flags[:, -1] == flag.FALL_OR_LATE):
        chance = chance_incomplete[row]
        if chance < short_reports.LIKELY:
            as_of.other_chance[row] = np.clip(chance, _LEAST_CHANCE, _MOST_CHANCE)
            continue
        report = as_of.series.target[row, -1]
        as_of.series.target[row, -1] = as_of.reported.target[row, -1] = as_of.other_level[row]
        as_of.other_level[row] = report
        as_of.other_chance[row] = 1 - chance
        as_of.flags[row, -1] = flag.SHORT
