"""One location's likelihood, as a function of the coordinates of a model's parameters."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from scipy.special import expit, logit

from epidask.models.compartmental.method import compiler, negative_binomial
from epidask.models.compartmental.method.model_file import (
    DISTANCE_DECAY,
    NEIGHBOURS,
    SEASON,
    ModelFile,
    Parameter,
)
from epidask.models.compartmental.method.negative_binomial import Scores
from epidask.models.compartmental.method.neighbours import Bands
from epidask.numerics.arrays import Array

YEAR_DAYS = 365.25
HARMONICS = 6
# The finer harmonics follow the school terms, which one location cannot tell and all share.
_LOCAL_HARMONICS = 3
SEASON_TERMS = [
    f"season {kind} {order}" for order in range(1, HARMONICS + 1) for kind in ("cos", "sin")
]
_SEASON_DEVIATION = 0.3
# No coordinate goes further from its prior's median than so many deviations.
_FURTHEST = 6
_NUDGE = 1e-6
_TO_COORDINATE = {"log": np.log, "logit": logit, "linear": np.asarray}
_TO_VALUE = {"log": np.exp, "logit": expit, "linear": np.asarray}


def harmonics(days: Array) -> Array:
    """Return the (day, term) cosines and sines of the year, for days counted from a New Year."""
    angles = 2 * np.pi * np.outer(days / YEAR_DAYS, np.arange(1, HARMONICS + 1))
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1).reshape(days.size, -1)


_THROUGH_THE_YEAR = harmonics(np.arange(36) * YEAR_DAYS / 36)


def yearly_season(waves: Array, terms: Array) -> Array:
    """Return the (day, lane) multiplier, whose mean over the year is 1, of (term, lane) terms."""
    return np.asarray(np.exp(waves @ terms) / np.exp(_THROUGH_THE_YEAR @ terms).mean(axis=0))


def season_parameters() -> list[Parameter]:
    """Return the terms of the season's log, whose priors narrow with their frequency."""
    return [
        Parameter(
            name,
            None,
            0.0,
            _SEASON_DEVIATION / (1 + at // 2) ** 0.5,
            "linear",
            at >= 2 * _LOCAL_HARMONICS,
        )
        for at, name in enumerate(SEASON_TERMS)
    ]


@dataclass(frozen=True)
class Coordinates:
    """The fitted parameters, on the scales of their normal priors. Local ones come first."""

    fitted: Sequence[Parameter]
    fixed: Mapping[str, float]

    @classmethod
    def of(cls, parameters: Sequence[Parameter]) -> "Coordinates":
        fitted = sorted(
            (each for each in parameters if each.value is None), key=lambda each: each.is_shared
        )
        return cls(fitted, {each.name: each.value for each in parameters if each.value is not None})

    @cached_property
    def local(self) -> int:
        """Return the number of local ones."""
        return sum(not each.is_shared for each in self.fitted)

    @cached_property
    def medians(self) -> Array:
        return np.array([_TO_COORDINATE[each.scale](each.median) for each in self.fitted], float)

    @cached_property
    def deviations(self) -> Array:
        return np.array([each.deviation for each in self.fitted], float)

    @cached_property
    def bounds(self) -> Array:
        """Return the (lower or upper, coordinate) bounds."""
        given = np.empty((2, len(self.fitted)))
        for at, each in enumerate(self.fitted):
            possible = {"log": (0, math.inf), "logit": (0, 1)}.get(
                each.scale, (-math.inf, math.inf)
            )
            with np.errstate(divide="ignore"):
                given[:, at] = _TO_COORDINATE[each.scale](np.clip(each.bounds, *possible))
        middles = np.clip(self.medians, *given)
        return np.clip(middles + _FURTHEST * np.outer([-1, 1], self.deviations), *given)

    @cached_property
    def is_assumed(self) -> Array:
        return np.array([each.is_assumed for each in self.fitted], bool)

    @cached_property
    def is_drawn(self) -> Array:
        """Return which are varied among the starts of a search. Seasons and effects start flat."""
        return np.array([each.scale != "linear" for each in self.fitted], bool)

    @cached_property
    def searched(self) -> Array:
        """Return the bounds of a search, in which what is assumed cannot move."""
        return np.where(self.is_assumed, np.clip(self.medians, *self.bounds), self.bounds)

    def values(self, points: Array) -> dict[str, Array]:
        """Return each parameter's values at (lane, coordinate) points."""
        found = {name: np.full(len(points), value) for name, value in self.fixed.items()}
        return found | {
            each.name: _TO_VALUE[each.scale](points[:, at]) for at, each in enumerate(self.fitted)
        }


@dataclass(frozen=True)
class Location:
    """One location's reports from its first on, and what drives them.

    All but the reports go on beyond the last step, for as far as is to be forecast.
    """

    reports: Array
    days: Array
    """The length of each step."""
    middles: Array
    """The middle of each step, in days from a New Year."""
    covariates: Mapping[str, Array]
    """The tensor's covariates. They may begin some steps before the reports, for delays."""
    effects: Mapping[str, Array] = field(default_factory=dict)
    """The covariate that each parameter of an effect multiplies, less its mean."""
    neighbours: Bands | None = None

    @cached_property
    def waves(self) -> Array:
        return harmonics(self.middles)

    @cached_property
    def is_reported(self) -> Array:
        return np.asarray(~np.isnan(self.reports))

    @cached_property
    def scored_steps(self) -> int:
        """Return the number of steps up to the last report."""
        return int(np.flatnonzero(self.is_reported)[-1]) + 1


@dataclass(frozen=True)
class Likelihood:
    model: ModelFile
    coordinates: Coordinates
    location: Location

    @cached_property
    def _latest(self) -> dict[str, tuple[tuple[float, int], Array]]:
        """Return each input's latest series, which LocalFit asks for again and again."""
        return {}

    def _by_lane(
        self, name: str, series_at: Callable[[float], Array], values: Array, steps: int
    ) -> Array:
        """Return the (step, lane) input that follows from one number, which most lanes share."""
        if (values != values[0]).any():
            distinct, which = np.unique(values, return_inverse=True)
            return np.array([series_at(each)[:steps] for each in distinct])[which].T
        if name not in self._latest or self._latest[name][0] != (values[0], steps):
            self._latest[name] = (values[0], steps), series_at(values[0])[:steps, None]
        return self._latest[name][1]

    def _season(self, values: Mapping[str, Array], steps: int) -> Array:
        terms = np.array([values[name] for name in SEASON_TERMS])
        season = yearly_season(self.location.waves[:steps], terms)
        if effects := self.location.effects:
            factor = np.exp(
                sum(np.outer(each[:steps], values[name]) for name, each in effects.items())
            )
            season = season * factor / factor[: self.location.reports.size].mean(axis=0)
        return season

    def _delayed(self, series: Array, steps: int, years: float) -> Array:
        """Return a covariate at each step, as it was so many years before."""
        first = series.size - self.location.days.size
        late = years * YEAR_DAYS / self.location.days.mean()
        return np.interp(np.arange(first, first + steps) - late, np.arange(series.size), series)

    def inputs(self, values: Mapping[str, Array], steps: int) -> dict[str, Array]:
        """Return what changes with time, each by (step, lane) or so that it broadcasts to that."""
        location = self.location
        found = {}
        for name, series in location.covariates.items():
            if (delay := self.model.covariates[name].delay) is None:
                found[name] = series[series.size - location.days.size :][:steps, None]
            else:
                years = np.atleast_1d(delay.value(values))
                delayed = partial(self._delayed, series, steps)
                found[name] = self._by_lane(name, delayed, years, steps)
        if location.neighbours is not None:
            powers = values[DISTANCE_DECAY]
            found[NEIGHBOURS] = self._by_lane(NEIGHBOURS, location.neighbours.mean, powers, steps)
        for name, use in sorted(
            self.model.covariates.items(), key=lambda item: item[0] != "population"
        ):
            if name not in found and use.default is not None:
                found[name] = np.atleast_2d(use.default.value({**values, **found}))
        if SEASON in self.model.keys:
            found[SEASON] = self._season(values, steps)
        return found

    def start(self, values: Mapping[str, Array], inputs: Mapping[str, Array], lanes: int) -> Array:
        """Return the (compartment, lane) people at the first report."""
        first = {**values, **{name: each[0] for name, each in inputs.items()}}
        starts = list(self.model.compartments.values())
        people = np.zeros((len(starts), lanes))
        for row, start in zip(people, starts, strict=True):
            row[:] = 0 if start is None else np.maximum(start.value(first), 0)
        if None in starts:
            people[starts.index(None)] = np.maximum(first["population"] - people.sum(axis=0), 0)
        return people

    def filtered(self, points: Array, steps: int | None = None) -> compiler.Filtered:
        """Return the filter's run over so many steps, at each (lane, coordinate) point."""
        lanes = len(points)
        reports = self.location.reports[:steps]
        constant, changing = self.model.in_rates
        with np.errstate(all="ignore"):
            values = self.coordinates.values(points)
            found = self.inputs(values, self.location.reports.size)
            start = self.start(values, found, lanes)
        inputs = np.empty((len(changing), reports.size, lanes))
        for row, name in zip(inputs, changing, strict=True):
            row[:] = found[name][: reports.size]
        parameters = np.array([values[name] for name in constant])
        days = self.location.days[: reports.size]
        return compiler.filtered(self.model, start, parameters, inputs, days, reports)

    def _moments(self, points: Array) -> Array:
        """Return the (mean or variance, report, lane) predictions of the reports."""
        steps = self.location.scored_steps
        is_reported = self.location.is_reported[:steps]
        predicted = self.filtered(points, steps).predicted
        return predicted if is_reported.all() else predicted[:, is_reported]

    def one_step_ahead(self, point: Array) -> tuple[Array, Array]:
        """Return each report's expected value, and the (compartment, step) people after it."""
        predicted, people, _, _ = self.filtered(point[None])
        if self.model.remainder:
            inputs = self.inputs(self.coordinates.values(point[None]), len(people))
            left = inputs["population"] - people.sum(axis=1, keepdims=True)
            people = np.hstack([people, np.maximum(left, 0)])
        return predicted[0, :, 0], people.T

    def totals(self, points: Array) -> Array:
        """Return the log-likelihood at each of some (lane, coordinate) points."""
        is_reported = self.location.is_reported
        mean, variance = self._moments(points)
        with np.errstate(all="ignore"):
            values = negative_binomial.log_likelihoods(
                self.location.reports[is_reported, None], mean, variance
            )
        return np.nan_to_num(values.sum(axis=0), nan=-np.inf, posinf=-np.inf)

    def scores(self, point: Array, count: int) -> Scores:
        """Return the log-likelihood at a point, with derivatives by its first `count` coordinates.

        Those of the predicted moments are finite differences, each of which has its own lane.
        """
        points = np.tile(point, (compiler.whole_vectors(count + 1), 1))
        nudges = _NUDGE * self.coordinates.deviations[:count]
        points[1 : count + 1, :count] += np.diag(nudges)
        is_reported = self.location.is_reported
        moments = self._moments(points)
        with np.errstate(all="ignore"):
            slopes = (moments[..., 1 : count + 1] - moments[..., :1]) / nudges
            return negative_binomial.scores(
                self.location.reports[is_reported], *moments[..., 0], *slopes
            )
