"""What is known beside the counts, such as births and rainfall, in a store and in memory.

A store has them in the group `covariates`, and their values before and after the tensor's time axis
in `covariates/outside`. In memory they are variables of the tensor, named by those paths. A
covariate that is one number for each location is a coordinate, or the root's `population`.
"""

import hashlib
import json
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from epidask.errors import EpidaskError, InputError
from epidask.numerics.arrays import Array, carry_forward
from epidask.places import place
from epidask.store import labels
from epidask.store.arrays import Group, Region, checksum, create_variables
from epidask.store.schema import COVARIATES, OUTSIDE, OUTSIDE_TIME, Variable
from epidask.store.tensor import Header, axis_of, batches
from epidask.timeaxis import TimeAxis

BIRTHS = "births"
POPULATION = "population"
VACCINATION = "vaccination"
PLACE = ("lat", "lon")
_MEANINGS = {
    BIRTHS: ("births in the step", "count"),
    POPULATION: ("people in the location", "count"),
    VACCINATION: ("share of the births that is immunised", "1"),
}


def paths_of(tensor: xr.Dataset) -> list[str]:
    """Return the names of the variables that hold a tensor's covariates in memory."""
    return [str(name) for name in tensor.data_vars if str(name).startswith(f"{COVARIATES}/")]


def names_of(tensor: xr.Dataset) -> list[str]:
    """Return the names of the covariates that go into the group `covariates`."""
    return sorted({path.rpartition("/")[2] for path in paths_of(tensor)})


def of_locations(tensor: xr.Dataset) -> list[str]:
    """Return the names of the covariates that are one number for each location."""
    return sorted(
        str(name)
        for name, each in tensor.variables.items()
        if each.dims == ("location",) and each.dtype.kind in "fiu" and name != "is_total"
    )


def names_in(path: Path) -> list[str]:
    """Return the names of a store's covariates, which its root lists."""
    attrs = json.loads((path / "zarr.json").read_text())["attributes"]
    return list(json.loads(attrs.get(COVARIATES, "[]")))


def without(tensor: xr.Dataset) -> xr.Dataset:
    """Return the tensor as the root of its store has it."""
    return tensor.drop_vars([*paths_of(tensor), OUTSIDE_TIME], errors="ignore")


def until(tensor: xr.Dataset, day: np.datetime64) -> xr.Dataset:
    """Return the tensor without the values outside its axis that are dated after `day`."""
    if OUTSIDE_TIME not in tensor.dims:
        return tensor
    if end := int(np.searchsorted(tensor[OUTSIDE_TIME].values, day, "right")):
        return tensor.isel({OUTSIDE_TIME: slice(end)})
    return tensor.drop_dims(OUTSIDE_TIME)


def _create(store: Path, header: Header, tensor: xr.Dataset, path: str) -> None:
    group, _, name = path.rpartition("/")
    attrs = tensor[path].attrs
    about, units = _MEANINGS.get(name, (attrs.get("long_name", name), attrs.get("units", "")))
    variable = Variable(name, tuple(map(str, tensor[path].dims)), str(about), str(units))
    coords = dict(header.coords)
    if group == OUTSIDE:
        coords[OUTSIDE_TIME] = tensor[OUTSIDE_TIME].values
    create_variables(store, group, [variable], coords)
    Group(store, group).keep_every_chunk(name)


def copied(tensor: xr.Dataset, header: Header, store: Path | None) -> bytes:
    """Return a digest of the covariates, and write them into `store` if one is given.

    They are read a batch of locations at a time. A tensor without any has an empty digest.
    """
    paths = sorted(paths_of(tensor), key=lambda path: (path.count("/"), path))
    numbers = [name for name in of_locations(tensor) if name in header.labels]
    if not paths and not numbers:
        return b""
    digest = hashlib.sha256(repr([*numbers, *paths]).encode())
    for name in numbers:
        digest.update(checksum(tensor[name].values.astype(float)).to_bytes(4))
    if OUTSIDE_TIME in tensor.dims:
        digest.update(tensor[OUTSIDE_TIME].values.astype("M8[D]").tobytes())
    if store is not None and paths and not (store / COVARIATES / "zarr.json").is_file():
        for path in paths:
            _create(store, header, tensor, path)
        own = {name: each for name, each in header.labels.items() if name not in names_of(tensor)}
        for group in {path.rpartition("/")[0] for path in paths}:
            labels.write(store, group, own, header.attrs)
    for path in paths:
        group, _, name = path.rpartition("/")
        variable = tensor[path].variable
        parts = {"disease": range(len(header.diseases)), "location": batches(len(header.locations))}
        dims = [dim for dim in parts if dim in variable.dims]
        for places in product(*(parts[dim] for dim in dims)):
            region: dict[str, Any] = dict(zip(dims, places, strict=True))
            try:
                values = variable.isel(region).values.astype(float)
            except EpidaskError:
                raise
            except Exception as error:
                source = tensor.encoding.get("source", "the input")
                raise InputError(
                    f"{source}: {name} is damaged ({error}). Ingest or copy it again."
                ) from error
            digest.update(checksum(values).to_bytes(4))
            if store is not None:
                Group(store, group).write(region, **{name: values})
    return digest.digest()


def read(
    store: Path, axis: TimeAxis, name: str, disease: int, locations: slice, steps: range
) -> Array:
    """Return a covariate by (location, step), with NaN where it is not known.

    The steps may lie before and after the axis.
    """
    root, inside, outside = (Group(store, group) for group in ("", COVARIATES, OUTSIDE))
    region: Region = {"disease": disease, "location": locations}
    count = len(range(root.layout("location").shape[0])[locations])
    values = np.full((count, len(steps)), np.nan)
    if name not in inside or "time" not in inside.dims(name):
        if group := next((each for each in (inside, root) if name in each), None):
            values[:] = np.reshape(group.read(name, region), (-1, 1))
        return values
    parts = [(inside, np.arange(axis.length))]
    if name in outside:
        parts.append((outside, axis.step_of(outside.read(OUTSIDE_TIME).astype("M8[D]"))))
    for group, held in parts:
        is_wanted = (steps.start <= held) & (held < steps.stop)
        if is_wanted.any():
            values[:, held[is_wanted] - steps.start] = group.read(name, region)[..., is_wanted]
    return values


def held(values: Array) -> Array:
    """Return (..., step) values in which a missing one is the last known, or else the first."""
    return carry_forward(carry_forward(values)[..., ::-1])[..., ::-1]


def people(store: Path, axis: TimeAxis, disease: int, locations: slice, steps: Array) -> Array:
    """Return the (location, step) population of a disease's stratum, or NaN where none is known.

    At a step without one, it is the last that is known, or else the first.
    """
    if POPULATION not in Group(store, COVARIATES):
        constant = read(store, axis, POPULATION, disease, locations, range(1))
        return np.broadcast_to(constant, (len(constant), steps.size))
    wanted = range(min(int(steps.min()), 0), max(int(steps.max()) + 1, axis.length))
    by_step = held(read(store, axis, POPULATION, disease, locations, wanted))
    return np.asarray(by_step[:, steps - wanted.start])


def people_at(
    tree: xr.DataTree, disease: str, steps: Array, locations: slice = slice(None)
) -> Array:
    """Return `people` for a disease of a result that has just been opened."""
    root = tree.to_dataset()
    store = place(tree.encoding["source"])
    index = root["disease"].values.tolist().index(disease)
    start, stop, _ = locations.indices(root.sizes["location"])
    runs = [slice(start + each.start, start + each.stop) for each in batches(stop - start)]
    return np.concatenate([people(store, axis_of(root), index, run, steps) for run in runs])
