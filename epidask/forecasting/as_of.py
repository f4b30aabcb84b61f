"""What every forecaster starts from: the reports known at each origin, corrected and screened."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from epidask.forecasting import revisions
from epidask.forecasting.screening import doubts as say
from epidask.forecasting.screening.screen import Screened, screen
from epidask.forecasting.series import Stream
from epidask.numerics.arrays import Array, at_steps

# Rates are scaled so that their first reports are about this many cases.
_PSEUDO_CASES = 100.0
# What a screening replaces here is still what the next reports will be like.
_STILL_OUTCOMES = (say.SOUND, say.CATCH_UP, say.STOPPED, say.REVISED)


Made = TypeVar("Made")


@dataclass
class Shared:
    """The few numbers that locations have in common. Each is made once, from a panel of them."""

    values: dict[str, Array] = field(default_factory=dict)
    complete: bool = False
    """If so, they were made elsewhere, and none may be made from these locations."""

    def get(self, name: str, make: Callable[[], Array]) -> Array:
        if name not in self.values and not self.complete:
            self.values[name] = make()
        return self.values[name]

    def get_all(self, name: str, make: Callable[[], dict[str, Array]]) -> dict[str, Array]:
        """Several named arrays that are made together."""
        if name not in self.values and not self.complete:
            made = make()
            self.values[name] = np.array(list(made), str)
            self.values |= {f"{name}:{part}": values for part, values in made.items()}
        return {part: self.values[f"{name}:{part}"] for part in self.values[name].tolist()}


class Cache:
    """Work that several origins or forecasters use, each kept under a key of its own."""

    def __init__(self) -> None:
        self._made: dict[Hashable, Any] = {}

    def get(self, key: Hashable, make: Callable[[], Made]) -> Made:
        if key not in self._made:
            self._made[key] = make()
        return cast(Made, self._made[key])


@dataclass(frozen=True)
class View:
    """The locations at one origin. All counts are in the situation's `units`."""

    origin: int
    stream: Stream
    """Up to the origin, with its latest steps corrected and screened."""
    reported: Stream
    """The same, corrected for revisions alone."""
    doubts: Array
    """(location, window)."""
    other: Array
    revision_variance: Array
    whole: Array
    """Which locations count single cases."""

    @property
    def judged(self) -> Stream:
        """What past forecasts are held against: the reports, less those that were not
        the epidemic.
        """
        if self.stream.is_active:
            return self.stream
        target = self.stream.target.copy()
        length = min(self.doubts.shape[1], self.origin + 1)
        plain = np.isin(self.doubts[:, -length:], _STILL_OUTCOMES)
        target[:, -length:] = np.where(
            plain, self.reported.target[:, -length:], target[:, -length:]
        )
        return replace(self.stream, target=target)


def _units(counts: Array) -> Array:
    """One for counts. For small rates, a unit that gives them the size of counts."""
    positive = counts > 0
    rows = np.arange(len(counts))
    first = np.zeros((2, len(counts)))
    for report in first:
        at = positive.argmax(axis=1)
        report[:] = np.where(positive[rows, at], counts[rows, at], 0)
        positive[rows, at] = False
    mean = first.sum(axis=0) / np.maximum((first > 0).sum(axis=0), 1)
    return np.where((first % 1).any(axis=0), np.minimum(mean / _PSEUDO_CASES, 1), 1.0)


@dataclass
class Situation:
    source: Stream
    origins: Array
    horizon: int
    seed: int = 0
    sharing: bool = True
    set_aside: int = 0
    shared: Shared = field(default_factory=Shared)
    cache: Cache = field(default_factory=Cache)
    _last_view: View | None = None

    @cached_property
    def units(self) -> Array:
        if not self.source.summed:
            return np.ones(len(self.source.target))
        return _units(self.source.flows[:, 0])

    def _scaled(self, stream: Stream) -> Stream:
        if (self.units == 1).all():
            return stream
        return replace(
            stream,
            target=stream.target / self.units[:, None],
            flows=stream.flows / self.units[:, None, None],
        )

    def screened(self, flows: Array, steps: Array) -> Screened:
        """Of (..., time) flows, one after another."""
        source = self.source
        series = flows.reshape(-1, flows.shape[-1])
        return screen(
            series, steps, source.cycle, source.year, summed=source.summed, aside=self.set_aside
        )

    def _corrected(self, origin: int) -> tuple[Stream, Array, Array]:
        """The stream as known, with the usual revisions made; which are; and the last one's
        variance.
        """
        known = self.source.until(origin)
        stream = self._scaled(known)
        count = len(known.target)
        if known.as_known is None or known.is_active:
            return stream, np.zeros((count, 1), bool), np.zeros(count)
        found = revisions.habits(known, origin, self.units)
        common = self.shared.get(f"revisions/{origin}", lambda: revisions.usual(found, known.parts))
        ratio, variance = revisions.correction(found, common)
        # Between vintages, the newest reports are the last vintage's.
        factor = np.exp(ratio[:, ::-1][:, -(origin + 1) :])
        target = stream.target.copy()
        target[:, -factor.shape[1] :] *= factor
        changed = (np.abs(factor - 1) > 0.005) & (target[:, -factor.shape[1] :] > 0)
        latest = variance[:, self.set_aside : self.set_aside + stream.cycle]
        return (
            replace(stream, target=target, flows=target[:, None]),
            changed,
            latest.mean(axis=1) if latest.size else np.zeros(count),
        )

    def view(self, origin: int) -> View:
        """Only the latest one is kept, so origins are best taken one at a time."""
        if self._last_view and self._last_view.origin == origin:
            return self._last_view
        reported, changed, variance = self._corrected(origin)
        found = self.screened(reported.flows, np.array([origin]))
        rows = reported.flows.shape[1]
        length = min(found.values.shape[-1], origin + 1)
        flows = reported.flows.copy()
        flows[..., -length:] = found.values[:, 0, -length:].reshape(-1, rows, length)
        target = flows[:, 0]
        if reported.is_active:
            target = reported.target.copy()
            target[:, max(origin + 1 - self.set_aside, 0) :] = np.nan
        doubts = found.doubts[::rows, 0].copy()
        for row in range(1, rows):
            doubts = np.where(doubts == say.SOUND, found.doubts[row::rows, 0], doubts)
        tail = doubts[:, -changed.shape[1] :]
        tail[changed & (tail == say.SOUND)] = say.REVISED
        given = at_steps(
            self.source.until(origin).flows[:, 0], origin - np.arange(found.values.shape[-1])
        )
        whole = (np.nan_to_num(given) % 1 != 0).mean(axis=1) <= 0.3 * (given > 0).mean(axis=1)
        made = View(
            origin,
            replace(reported, target=target, flows=flows),
            reported,
            doubts,
            found.other[::rows, 0],
            variance,
            whole,
        )
        self._last_view = made
        return made

    @cached_property
    def until_last_origin(self) -> Stream:
        """Where nothing was revised, one stream serves all origins."""
        return self._scaled(self.source.until(int(self.origins.max())))
