"""A disease's reports and covariates, as the likelihood of each location takes them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from uuid import UUID, uuid4

import numpy as np

from epidask.engine.batch import Skip, require_data
from epidask.engine.forecast_tasks import settled, setup_of
from epidask.engine.spec import Spec
from epidask.models.compartmental import known
from epidask.models.compartmental.method.likelihood import Location
from epidask.models.compartmental.method.model_file import NEIGHBOURS, ModelFile
from epidask.models.compartmental.method.neighbours import Bands, Tree
from epidask.numerics.arrays import Array, carry_forward, missing_where, nan_mean, trailing
from epidask.store.covariates import BIRTHS, PLACE, POPULATION, VACCINATION, held
from epidask.timeaxis import STEP_DAYS, YEAR_DAYS

LEAST_REPORTS = 20
_LONGEST_DELAY_YEARS = 25
_RECENT_DAYS = 14
# Beyond the origin, the neighbours return to what is usual for the time of year over so many days.
_RETURN_DAYS = 90
_LAST_TREE: dict[UUID, Tree] = {}


def _usual(values: Array, phases: Array, wanted: Array) -> Array:
    """Return the mean of (..., step) values at each `wanted` phase of the year, or else overall."""
    count = max(phases.max(), wanted.max(initial=0)) + 1
    at_phase = phases[:, None] == np.arange(count)
    seen = ~np.isnan(values) @ at_phase.astype(float)
    means = np.nan_to_num(values) @ at_phase / np.maximum(seen, 1)
    return np.where(seen > 0, means, nan_mean(values)[..., None])[..., wanted]


@dataclass(frozen=True)
class Record:
    """One disease of a run, as it is known at an origin."""

    spec: Spec
    name: str
    """The model's name."""
    disease: int
    replayed: int | None = None
    """In a backtest, the origin. No covariate after it is then seen either."""
    identity: UUID = field(default_factory=uuid4)
    """It is the same in the copies that the record's tasks carry."""

    @property
    def model(self) -> ModelFile:
        return known.model_of(self.name, self.spec.options)

    @property
    def origin(self) -> int:
        return max(self.spec.origins[self.disease], 0) if self.replayed is None else self.replayed

    @property
    def end(self) -> int:
        """Return the step after the last that is forecast."""
        return self.origin + 1 + self.spec.horizon

    @property
    def last_seen(self) -> int:
        return max(self.origin - self.spec.options.set_aside, 0)

    def reports(self, locations: slice | Array) -> Array:
        """Return the (location, step) reports up to the origin. A negative one is missing."""
        origins = None if self.replayed is None else np.array([self.replayed])
        counts = settled(setup_of(self.spec, self.disease, locations, origins=origins))
        counts = counts[:, : self.origin + 1]
        return missing_where((counts < 0) | (np.arange(self.origin + 1) > self.last_seen), counts)

    @cached_property
    def _edges(self) -> Array:
        """Return the first day of each step, and of the one after the last, counted from 1970."""
        return self.spec.axis.first_days(np.arange(self.end + 1)).astype(float)

    @cached_property
    def _phases(self) -> Array:
        """Return each step's part of the year. A part is a week, or a step if that is longer."""
        parts = round(min(self.spec.axis.steps_a_year, 52))
        return np.asarray(
            (self._edges[:-1] + self._edges[1:]) / 2 / YEAR_DAYS % 1 * parts // 1
        ).astype(int)

    def _covariate(self, name: str, locations: slice | Array, steps: range) -> Array:
        values = self.spec.covariate(name, self.disease, locations, steps)
        if self.replayed is not None and self.replayed >= steps.start:
            values[:, self.replayed + 1 - steps.start :] = np.nan
        return values

    def _level(self, name: str, locations: slice | Array) -> Array:
        """Return a covariate that the model names, from as early as any delay may reach."""
        has_delay = self.model.covariates[name].delay is not None
        steps = range(
            -round(has_delay * _LONGEST_DELAY_YEARS * self.spec.axis.steps_a_year), self.end
        )
        values = self._covariate(name, locations, steps)
        if name == BIRTHS:
            values /= np.diff(
                self.spec.axis.first_days(np.arange(steps.start, steps.stop + 1))
            ).astype(float)
        if name == VACCINATION:
            # Nobody is taken to be vaccinated before the first figure.
            return np.nan_to_num(carry_forward(values))
        return held(missing_where(values <= 0, values) if name == POPULATION else values)

    def _effect(self, covariate: str, lag: int, locations: slice | Array) -> Array:
        """Return an effect's covariate, with its mean for the time of year where it is missing."""
        values = self._covariate(covariate, locations, range(-lag, self.end - lag))
        seen = slice(self.origin + 1)
        return np.where(
            np.isnan(values), _usual(values[:, seen], self._phases[seen], self._phases), values
        )

    @property
    def _tree(self) -> Tree | None:
        """Return the tree of neighbours, which a worker keeps from one task to the next."""
        if NEIGHBOURS not in self.model.covariates or not set(PLACE) <= set(self.spec.covariates):
            return None
        if (tree := _LAST_TREE.get(self.identity)) is None:
            _LAST_TREE.clear()
            tree = _LAST_TREE[self.identity] = self._new_tree()
        return tree

    def _new_tree(self) -> Tree:
        """Return the tree of each location's daily reports in the two weeks before each step."""
        steps = self.last_seen + 1
        recent = np.empty((self.spec.n_locations, steps + 1), np.float32)
        span = max(round(_RECENT_DAYS / STEP_DAYS[self.spec.axis.frequency]), 1)
        for batch in self.spec.batches:
            daily = self.reports(batch)[:, :steps] / np.diff(self._edges)[:steps]
            recent[batch, 1:] = np.nan_to_num(nan_mean(trailing(daily, span)))
        recent[:, 0] = 0
        lat, lon = (self._covariate(each, slice(None), range(1))[:, 0] for each in PLACE)
        lat[list(self.spec.totals)] = np.nan
        return Tree(lat, lon, recent)

    def _bands(self, place: int, first: int) -> Bands | None:
        tree = self._tree
        bands = tree.bands(place) if tree else None
        if bands is None:
            return None
        seen = bands.sums.shape[1]
        usual = _usual(bands.sums, self._phases[:seen], self._phases[seen:])
        kept = np.exp(-(self._edges[seen:-1] - self._edges[seen - 1]) / _RETURN_DAYS)
        sums = np.hstack([bands.sums, kept * bands.sums[:, -1:] + (1 - kept) * usual])
        return Bands(sums[:, first:], bands.places, bands.distances)

    def usable_totals(self) -> Array:
        """Return each location's cases in all, or NaN if it cannot be fitted or is a total."""
        totals = []
        for batch in self.spec.batches:
            reports = self.reports(batch)
            is_usable = (np.count_nonzero(~np.isnan(reports), axis=1) >= LEAST_REPORTS) & (
                reports > 0
            ).any(axis=1)
            for values in self._needed(batch).values():
                is_usable &= ~np.isnan(values[:, -1])
            totals.append(missing_where(~is_usable, np.nansum(reports, axis=1)))
        found = np.concatenate(totals)
        # A total stands in only where it is all that there is.
        of_parts = missing_where(np.isin(np.arange(found.size), self.spec.totals), found)
        return found if np.isnan(of_parts).all() else of_parts

    def _needed(self, locations: slice | Array) -> dict[str, Array]:
        """Return the covariates without which a location cannot be fitted, by their names."""
        found = {
            name: self._level(name, locations)
            for name, use in self.model.covariates.items()
            if use.default is None and name != NEIGHBOURS
        }
        return found | {
            name: self._effect(*each, locations)
            for name, each in known.effects(self.spec.options).items()
        }

    def locations(self, locations: slice | Array) -> Iterator[tuple[Location, str] | Skip]:
        """Yield each location with a note on what it lacks, or else why it cannot be fitted."""
        model = self.model
        effects = known.effects(self.spec.options)
        lacking = known.done_without(model, self.spec.covariates)
        needed = self._needed(locations)
        others = {
            name: self._level(name, locations)
            for name in model.covariates
            if name not in (*needed, *lacking, NEIGHBOURS)
        }
        places = np.arange(self.spec.n_locations)[locations]
        for row, reports in enumerate(self.reports(locations)):
            own = {name: each[row] for name, each in (needed | others).items()}
            absent = [name for name, each in own.items() if np.isnan(each[-1])]
            first = int(np.argmax(~np.isnan(reports)))
            try:
                if not self.spec.measure.is_count:
                    raise Skip("needs counts")
                require_data(reports, LEAST_REPORTS)
                bands = self._bands(int(places[row]), first)
                if bands is None and self._tree and self.spec.n_locations > 1:
                    absent.append(NEIGHBOURS)
                if (
                    bands is None
                    and NEIGHBOURS in model.covariates
                    and model.covariates[NEIGHBOURS].default is None
                ):
                    raise Skip("no neighbours")
                for name in (each for each in absent if each in needed):
                    raise Skip(f"no {effects[name][0] if name in effects else name}")
            except Skip as reason:
                yield reason
                continue
            seen = slice(first, self.origin + 1)
            location = Location(
                reports=reports[seen],
                days=np.diff(self._edges)[first:],
                middles=((self._edges[:-1] + self._edges[1:]) / 2)[first:],
                covariates={
                    name: own[name]
                    for name in model.covariates
                    if name in own and name not in absent
                },
                effects={name: own[name][first:] - own[name][seen].mean() for name in effects},
                neighbours=bands,
            )
            yield location, f"fitted without {' and '.join(absent)}" if absent else ""


def arrays_of(location: Location) -> dict[str, Array]:
    """Return a location as named arrays, which a task's record can hold."""
    parts = {
        "covariates": location.covariates,
        "effects": location.effects,
        "neighbours": vars(location.neighbours) if location.neighbours else {},
        "own": {name: getattr(location, name) for name in ("reports", "days", "middles")},
    }
    return {
        f"{part}/{name}": each for part, arrays in parts.items() for name, each in arrays.items()
    }


def part_of(arrays: Mapping[str, Array], prefix: str) -> dict[str, Array]:
    """Return the arrays whose names begin with `prefix` and a slash, under the rest of them."""
    return {
        name.partition("/")[2]: each
        for name, each in arrays.items()
        if name.startswith(f"{prefix}/")
    }


def location_of(arrays: Mapping[str, Array]) -> Location:
    """Return the location that `arrays_of` took apart."""
    bands = part_of(arrays, "neighbours")
    return Location(
        **part_of(arrays, "own"),
        covariates=part_of(arrays, "covariates"),
        effects=part_of(arrays, "effects"),
        neighbours=Bands(**bands) if bands else None,
    )
