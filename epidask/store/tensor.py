"""The tensor: as an xarray Dataset in memory, and at the root of a store."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from epidask.errors import StoreError
from epidask.numerics.arrays import Array
from epidask.store.arrays import Group, checksum, create_variables
from epidask.store.schema import BATCH, DLT, MEASURES, TENSOR
from epidask.timeaxis import TimeAxis


def make_tensor(
    diseases: Sequence[str],
    locations: Sequence[str],
    axis: TimeAxis,
    values: Mapping[str, Array],
    counts: Mapping[str, str],
) -> xr.Dataset:
    return xr.Dataset(
        {
            name: (DLT, values[name], {"counts": counts[name]})
            for name in MEASURES
            if name in values
        },
        {
            "disease": np.array(diseases, object),
            "location": np.array(locations, object),
            "time": axis.dates.astype("M8[s]"),
        },
        {"frequency": axis.frequency},
    )


def axis_of(tensor: xr.Dataset) -> TimeAxis:
    first = tensor["time"].values[0].astype("M8[D]")
    return TimeAxis(first, tensor.sizes["time"], tensor.attrs["frequency"])


def batches(locations: int) -> list[slice]:
    return [slice(first, min(first + BATCH, locations)) for first in range(0, locations, BATCH)]


@dataclass(frozen=True)
class Header:
    """All of a tensor but its counts."""

    diseases: list[str]
    locations: list[str]
    axis: TimeAxis
    counts: dict[str, str]
    """'new' or 'cumulative', for each measure present."""

    @classmethod
    def of(cls, tensor: xr.Dataset) -> "Header":
        counts = {name: tensor[name].attrs["counts"] for name in MEASURES if name in tensor}
        diseases, locations = ([*map(str, tensor[dim].values)] for dim in ("disease", "location"))
        return cls(diseases, locations, axis_of(tensor), counts)

    @property
    def coords(self) -> dict[str, Sequence[str] | Array]:
        return {"disease": self.diseases, "location": self.locations, "time": self.axis.dates}


@dataclass(frozen=True)
class Survey:
    """What one pass over the counts finds."""

    fingerprint: str
    last_report: dict[str, Array]
    """By measure, each disease's last step with a report, or -1."""


def _chunks(tensor: xr.Dataset, header: Header) -> Iterator[tuple[str, int, slice, Array]]:
    source = tensor.encoding.get("source", "the input")
    for name in header.counts:
        for disease, label in enumerate(header.diseases):
            for batch in batches(len(header.locations)):
                where = (
                    f"{source}: {name} of {label!r}, from location "
                    f"{header.locations[batch.start]!r} on,"
                )
                try:
                    values = tensor[name].variable[disease, batch].values.astype(float)
                except Exception as error:
                    raise StoreError(
                        f"{where} are damaged ({error}). Ingest or copy them again."
                    ) from error
                if np.isinf(values).any():
                    raise StoreError(f"{where} hold infinity. Use NaN for a missing report.")
                yield name, disease, batch, values


def survey(tensor: xr.Dataset, copy_to: Path | None = None) -> Survey:
    """Read the tensor a chunk at a time, storing it at the root of `copy_to` if given."""
    header = Header.of(tensor)
    if copy_to is not None and "cases" not in Group(copy_to):
        create_tensor(copy_to, header)
    digest = hashlib.sha256(repr((header.diseases, header.locations, header.counts)).encode())
    digest.update(header.axis.dates.tobytes())
    last = {name: np.full(len(header.diseases), -1) for name in header.counts}
    root = Group(copy_to or "")
    for name, disease, batch, values in _chunks(tensor, header):
        digest.update(checksum(values).to_bytes(4))
        reported = np.flatnonzero(~np.isnan(values).all(axis=0))
        last[name][disease] = reported.max(initial=last[name][disease])
        if copy_to is not None:
            root.write({"disease": disease, "location": batch}, **{name: values})
    return Survey(digest.hexdigest()[:32], last)


def create_tensor(path: Path, header: Header) -> None:
    present = [variable for variable in TENSOR if variable.name in header.counts]
    attrs = {name: {"counts": kind} for name, kind in header.counts.items()}
    create_variables(path, "", present, header.coords, attrs=attrs)
