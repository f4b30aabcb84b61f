"""The tensor: as an xarray Dataset in memory, and at the root of a store."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from epidask.measure import Measure
from epidask.numerics.arrays import Array
from epidask.store import labels
from epidask.store.arrays import Group, create_variables
from epidask.store.schema import DLT, EXTRAS, REVISION_FIELDS, SERIES, TENSOR, batch_size
from epidask.timeaxis import TimeAxis


def make_tensor(
    diseases: Sequence[str],
    locations: Sequence[str],
    axis: TimeAxis,
    values: Mapping[str, Array],
    counts: Mapping[str, str],
    measures: Mapping[str, Measure],
) -> xr.Dataset:
    variables = {
        name: (DLT, values[name], {"counts": counts[name], **measures[name].attrs})
        for name in SERIES
        if name in values
    }
    coords = {
        "disease": np.array(diseases, object),
        "location": np.array(locations, object),
        "time": axis.dates.astype("M8[s]"),
    }
    return xr.Dataset(variables, coords, {"frequency": axis.frequency})


def measures_of(tensor: xr.Dataset) -> dict[str, Measure]:
    return {name: Measure.of(tensor[name].attrs, name) for name in SERIES if name in tensor}


def axis_of(tensor: xr.Dataset) -> TimeAxis:
    first = tensor["time"].values[0].astype("M8[D]")
    return TimeAxis(first, tensor.sizes["time"], tensor.attrs["frequency"])


def batches(locations: int, size: int | None = None) -> list[slice]:
    size = size or batch_size(locations)
    return [slice(first, min(first + size, locations)) for first in range(0, locations, size)]


@dataclass(frozen=True)
class Header:
    """All of a tensor but its counts."""

    diseases: list[str]
    locations: list[str]
    axis: TimeAxis
    counts: dict[str, str]
    """'new' or 'cumulative', for each outcome present."""
    measures: dict[str, Measure]
    labels: dict[str, xr.Variable] = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)
    """The user's own coordinates and attributes."""

    @classmethod
    def of(cls, tensor: xr.Dataset) -> "Header":
        counts = {name: tensor[name].attrs["counts"] for name in SERIES if name in tensor}
        diseases, locations = ([*map(str, tensor[dim].values)] for dim in ("disease", "location"))
        return cls(
            diseases,
            locations,
            axis_of(tensor),
            counts,
            measures_of(tensor),
            labels.labels_of(tensor),
            labels.attributes_of(tensor.attrs),
        )

    @property
    def coords(self) -> dict[str, Sequence[str] | Array]:
        return {"disease": self.diseases, "location": self.locations, "time": self.axis.dates}


def create_tensor(path: Path, header: Header) -> None:
    present = [variable for variable in TENSOR if variable.name in header.counts]
    attrs = {
        name: {"counts": kind, **header.measures[name].attrs}
        for name, kind in header.counts.items()
    }
    create_variables(path, "", present, header.coords, attrs=attrs)
    labels.write(path, "", header.labels, header.attrs)
    for name in header.counts:
        Group(path).keep_every_chunk(name)


def declare_extra(
    path: Path, header: Header, name: str, revisions: int, width: int | None = None
) -> None:
    """Create one of EXTRAS, for series with up to so many `revisions`, or texts of that `width`."""
    (variable,) = (replace(each, width=width) for each in EXTRAS if each.name == name)
    own = {"revision": np.arange(revisions), "field": REVISION_FIELDS}
    create_variables(path, "", [variable], {**header.coords, **own})
    Group(path).keep_every_chunk(name)


def create_extra(path: Path, header: Header, name: str, values: Array) -> None:
    """Write one of EXTRAS whole."""
    if name not in Group(path):
        width = max(map(len, values)) if name == "location_name" else None
        declare_extra(path, header, name, values.shape[2] if name == "revisions" else 0, width)
    Group(path).write({}, **{name: values})
