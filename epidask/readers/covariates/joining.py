"""All sources' covariates, laid over each other on a tensor's axes, and never read whole."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from epidask.errors import InputError
from epidask.numerics.arrays import Array, missing_where, nan_mean
from epidask.readers.covariates.resampling import Covariate
from epidask.readers.notes import Notes
from epidask.readers.vocabulary import identity
from epidask.store import covariates, labels
from epidask.store.covariates import BIRTHS, PLACE, POPULATION, VACCINATION
from epidask.store.schema import COVARIATES, DLT, OF_TENSOR, OUTSIDE, OUTSIDE_TIME
from epidask.store.tensor import axis_of, batches
from epidask.wording import counted, listed, number

POSSIBLE = {
    BIRTHS: (0, np.inf, "a number of births, 0 or more"),
    POPULATION: (0, np.inf, "a number of people"),
    VACCINATION: (0, 1, "the share of births that is immunised, from 0 to 1"),
    "lat": (-90, 90, "degrees of latitude"),
    "lon": (-180, 360, "degrees of longitude"),
}
"""The least and the most that each covariate with a meaning of its own can be, and that meaning."""
# No population has half as many births a year for each person.
_MOST_BIRTH_RATE = 0.12
_EXAMPLES = 3


def _rows(labels: Sequence[str], given: Mapping[str, int] | None) -> Array:
    """Return the source's row for each of the tensor's labels, or -1."""
    if given is None:
        return np.zeros(len(labels), int)
    folded = {identity(label): row for label, row in given.items()}
    return np.array([given.get(label, folded.get(identity(label), -1)) for label in labels])


class _Layers(BackendArray):
    """One covariate by (disease, location, step). A later source's values go over an earlier's."""

    def __init__(self, sources: Sequence[Covariate], tensor: xr.Dataset, steps: Array) -> None:
        self.sources = sources
        self.axis = axis_of(tensor)
        self.steps = steps
        diseases, locations = (tensor[dim].values.tolist() for dim in DLT[:2])
        self.rows = [
            (_rows(diseases, each.diseases), _rows(locations, each.locations)) for each in sources
        ]
        by_disease = any(each.diseases is not None for each in sources)
        by_location = any(each.locations is not None for each in sources)
        self.shape = (
            len(diseases) if by_disease else 1,
            len(locations) if by_location else 1,
            steps.size,
        )
        self.dtype = np.dtype(float)

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self.read)

    def read(self, key: tuple[Any, ...]) -> Array:
        diseases, locations, steps = (
            np.arange(size)[at] for size, at in zip(self.shape, key, strict=True)
        )
        out = np.full((diseases.size, locations.size, steps.size), np.nan)
        for source, (of_disease, of_location) in zip(self.sources, self.rows, strict=True):
            rows = of_location[locations.ravel()]
            distinct, which = np.unique(rows[rows >= 0], return_inverse=True)
            for layer, row in zip(out, of_disease[diseases.ravel()], strict=True):
                if row >= 0 and distinct.size:
                    values = source.on_steps(row, distinct, self.axis, self.steps[steps.ravel()])[
                        which
                    ]
                    layer[rows >= 0] = np.where(np.isnan(values), layer[rows >= 0], values)
        return out.reshape(diseases.shape + locations.shape + steps.shape)

    def parts(self) -> Iterator[tuple[int, slice, Array]]:
        """Yield each disease and batch of locations, with its (location, step) values."""
        for disease, batch in product(range(self.shape[0]), batches(self.shape[1])):
            yield disease, batch, self.read((disease, batch, slice(None)))

    def variable(self, time: str, by_disease: bool, by_location: bool) -> xr.Variable:
        about = self.sources[-1].values.attrs
        whole = xr.Variable((*DLT[:2], time), indexing.LazilyIndexedArray(self), about)
        return whole[slice(None) if by_disease else 0, slice(None) if by_location else 0]


@dataclass(frozen=True)
class _Seen:
    """What one pass over a covariate found. The arrays are by (disease, location)."""

    latest: Array
    """The last value on the tensor's axis, or else the nearest outside it."""
    mean: Array
    """Over the tensor's axis."""
    changes: bool
    lacking: Array
    """The number of steps of the axis without a value, in a series that has some."""
    first_lacking: Array


def _seen(layers: _Layers) -> _Seen:
    """Return what a pass over the covariate finds. A value that it cannot have is refused."""
    last = layers.sources[-1]
    low, high, meaning = POSSIBLE.get(last.name, (-np.inf, np.inf, "a finite number"))
    latest, mean, lacking, first = np.zeros((4, *layers.shape[:2]))
    changes = False
    start = -int(layers.steps[0])
    for disease, batch, values in layers.parts():
        if (wrong := values[(values < low) | (values > high) | np.isinf(values)]).size:
            raise InputError(
                f"{last.source}: {last.name} holds {wrong[0]:g}, but must be {meaning}. Correct "
                "it, or give it another name."
            )
        inside = values[:, start : start + layers.axis.length]
        latest[disease, batch] = covariates.held(values)[:, start + layers.axis.length - 1]
        mean[disease, batch] = nan_mean(inside)
        changes |= bool((np.fmax.reduce(values, 1) > np.fmin.reduce(values, 1)).any())
        lacking[disease, batch] = np.isnan(inside).sum(axis=1)
        first[disease, batch] = np.isnan(inside).argmax(axis=1)
    return _Seen(latest, mean, changes, lacking * ~np.isnan(latest), first)


def _differs_by_disease(layers: _Layers) -> bool:
    """Return whether it must keep the dimension, as a population by age must."""
    if layers.shape[0] == 1:
        return False
    for disease, batch, values in layers.parts():
        if disease and not np.array_equal(layers.read((0, batch, slice(None))), values, True):
            return True
    return False


def _report_gaps(layers: _Layers, seen: _Seen, places: list[str], notes: Notes) -> None:
    """Say which locations and steps have no value."""
    last = layers.sources[-1]
    # A population that nobody asked for may well be blank for 'Unknown' or a cruise ship.
    is_incidental = last.origin != "further table" and last.name in (POPULATION, *PLACE)
    say = notes.add if is_incidental else notes.doubt
    absent = np.flatnonzero(np.isnan(seen.latest).all(axis=0))
    if absent.size:
        names = listed((places[at] for at in absent), _EXAMPLES)
        say("", f"no {last.name} for {counted(absent.size, 'location')}: {names}")
    elif strata := np.count_nonzero(np.isnan(seen.latest[:, ~np.isnan(seen.latest).all(axis=0)])):
        say("", f"no {last.name} for {strata:,} series of locations that have it for others")
    if (gapped := np.argwhere(seen.lacking > 0)).size:
        examples = ", ".join(
            f"{places[at]!r} from {layers.axis.date_of(seen.first_lacking[disease, at])}"
            for disease, at in gapped[:_EXAMPLES]
        )
        say(
            "",
            f"{last.name} has gaps, which stay missing: {seen.lacking.sum():,.0f} values in "
            f"{len(gapped):,} series, such as {examples}",
        )


def _report_method(layers: _Layers, notes: Notes) -> None:
    for source in (each for each in layers.sources if each.origin != "store"):
        reach = source.steps(layers.axis)
        before = len(range(reach.start, min(reach.stop, 0)))
        after = len(range(max(reach.start, layers.axis.length), reach.stop))
        outside = f"; {before:,} steps before the record and {after:,} after it are kept too"
        method = source.method(layers.axis) + outside * bool(before + after)
        notes.add("", f"covariate {source.name}: {method}")


def _whole_population(tensor: xr.Dataset, latest: Array) -> Array:
    """Return each location's people, from the (disease, location) ones: the sum of its strata."""
    latest = missing_where(~(latest > 0), latest)
    if len(latest) == 1:
        return np.broadcast_to(latest[0], tensor.sizes["location"])
    bases = tensor[labels.BASE].values if labels.BASE in tensor.coords else np.arange(len(latest))
    is_part = np.ones(len(latest), bool)
    if "disease_is_total" in tensor:
        is_part = tensor["disease_is_total"].values != 1
    sums = [np.nansum(latest[(bases == base) & is_part], axis=0) for base in set(bases.tolist())]
    people = np.fmax(np.max(sums, axis=0), np.fmax.reduce(latest))
    return missing_where(~(people > 0), people)


def _with_one(
    tensor: xr.Dataset, sources: Sequence[Covariate], outside: Array, notes: Notes
) -> tuple[xr.Dataset, Array | None]:
    """Return the tensor with one covariate, and that covariate's mean in each location."""
    name = sources[-1].name
    axis = axis_of(tensor)
    inside = np.arange(axis.length)
    layers = _Layers(sources, tensor, np.union1d(inside, outside))
    by_location = any(each.locations is not None for each in sources)
    is_dated = any(each.days is not None for each in sources)
    by_disease = any(each.diseases is not None for each in sources)
    mean = None
    # A store's own have been checked, unless the root's population has to be made anew.
    if any(each.origin != "store" for each in sources) or (
        name == POPULATION and name not in tensor
    ):
        seen = _seen(layers)
        places = tensor["location"].values.tolist() if by_location else ["every location"]
        by_disease = _differs_by_disease(layers)
        # These two are given for a time, and say nothing of any other.
        is_dated = seen.changes or name in (BIRTHS, VACCINATION)
        _report_gaps(layers, replace(seen, lacking=seen.lacking * is_dated), places, notes)
        latest = seen.latest if by_disease else seen.latest[:1]
        mean = np.fmax.reduce(seen.mean)
        if name == POPULATION:
            tensor = tensor.assign({name: ("location", _whole_population(tensor, latest))})
        if is_dated:
            _report_method(layers, notes)
        elif by_disease:
            values = np.broadcast_to(latest, (len(latest), tensor.sizes["location"]))
            return tensor.assign({f"{COVARIATES}/{name}": (DLT[:2], values)}), mean
        elif name == POPULATION:
            return tensor, mean
        else:
            notes.add("", f"covariate {name}: one value for each location, kept as a coordinate")
            values = np.broadcast_to(latest[0], tensor.sizes["location"])
            return tensor.assign_coords({name: ("location", values)}), mean
    on_axis = _Layers(sources, tensor, inside).variable("time", by_disease, by_location)
    tensor = tensor.assign({f"{COVARIATES}/{name}": on_axis if is_dated else on_axis[..., 0]})
    if any(np.isin(outside, np.array(each.steps(axis))).any() for each in sources):
        beyond = _Layers(sources, tensor, outside).variable(OUTSIDE_TIME, by_disease, by_location)
        tensor = tensor.assign({f"{OUTSIDE}/{name}": beyond})
    return tensor, mean


def _check_birth_rate(tensor: xr.Dataset, births: Array, notes: Notes) -> None:
    rates = births * axis_of(tensor).steps_a_year / tensor[POPULATION].values
    if (rates > _MOST_BIRTH_RATE).sum() > (rates <= _MOST_BIRTH_RATE).sum():
        notes.doubt(
            "",
            f"the births come to {number(1000 * np.nanmedian(rates))} a year for 1,000 people; "
            "they are read as those of each row's own period, so give yearly ones in a table by "
            "year with --covariates",
        )


def with_covariates(tensor: xr.Dataset, notes: Notes) -> xr.Dataset:
    """Return the tensor with the covariates that the reading has met, which stay unread."""
    by_name = defaultdict(list)
    for source in notes.covariates:
        if source.name in (*DLT, *OF_TENSOR, OUTSIDE_TIME, "outside") and source.name != POPULATION:
            raise InputError(
                f"{source.source}: a covariate cannot be called {source.name!r}, as the tensor "
                "has its own. Rename it."
            )
        by_name[source.name].append(source)
    axis = axis_of(tensor)
    reaches = [range(axis.length), *filter(None, (each.steps(axis) for each in notes.covariates))]
    steps = np.arange(min(each.start for each in reaches), max(each.stop for each in reaches))
    outside = steps[(steps < 0) | (steps >= axis.length)]
    means = {}
    for name, sources in by_name.items():
        if name in tensor and not any(each.source for each in sources) and len(sources) == 1:
            # Nothing has been added to the root's own.
            continue
        if name in covariates.of_locations(tensor) and name != POPULATION:
            # What was known of the other locations still holds.
            rows = _rows_of(tensor, "location")
            sources.insert(0, Covariate(name, "", "store", tensor[name].variable, None, rows))
            tensor = tensor.drop_vars(name)
        tensor, means[name] = _with_one(tensor, sources, outside, notes)
    if (births := means.get(BIRTHS)) is not None and POPULATION in tensor:
        _check_birth_rate(tensor, births, notes)
    if OUTSIDE_TIME in tensor.dims:
        tensor = tensor.assign_coords({OUTSIDE_TIME: axis.date_of(outside).astype("M8[s]")})
    tensor = tensor.copy()
    tensor.attrs.pop(COVARIATES, None)
    if names := covariates.names_of(tensor):
        tensor.attrs[COVARIATES] = json.dumps(names)
    return tensor


def _rows_of(tensor: xr.Dataset, dim: str) -> dict[str, int]:
    return {label: row for row, label in enumerate(tensor[dim].values.tolist())}


def throughout(tensor: xr.Dataset, name: str) -> Covariate:
    """Return a variable by location as a covariate of the tensor's own steps alone."""
    axis = axis_of(tensor)
    values = tensor[name].variable.set_dims({dim: tensor.sizes[dim] for dim in DLT[1:]})
    rows = _rows_of(tensor, "location")
    return Covariate(name, "", "store", values, None, rows, axis.dates, axis.frequency)


def of_store(stored: xr.Dataset, source: str) -> list[Covariate]:
    """Return the covariates of one of our own tensors, from `with_stored_covariates`."""
    found = []
    for path in covariates.paths_of(stored):
        variable = stored[path].variable
        rows = {dim: _rows_of(stored, dim) for dim in DLT[:2] if dim in variable.dims}
        time = next((str(dim) for dim in variable.dims if dim not in rows), None)
        found.append(
            Covariate(
                path.rpartition("/")[2],
                source,
                "store",
                variable,
                rows.get("disease"),
                rows.get("location"),
                stored[time].values.astype("M8[D]") if time else None,
                stored.attrs["frequency"],
            )
        )
    return found
