"""One pass over a tensor, a chunk at a time, which may also copy it into a store."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from epidask.errors import EpidaskError, InputError
from epidask.numerics.arrays import Array, ceil_divide
from epidask.places import place
from epidask.store import covariates, rechunking
from epidask.store.arrays import Group, checksum
from epidask.store.rechunking import Spread
from epidask.store.schema import EXTRAS
from epidask.store.tensor import Header, batches, create_extra, create_tensor

# A smaller tensor is read sooner than workers could be told to.
LARGE_CELLS = 20_000_000
_CELLS_A_TASK = 2_000_000
# More than keep a large cluster busy would only burden its scheduler.
_MOST_TASKS = 1000
_HUGE = 1e36

INTEGER_FILLS = (-32767, -2147483647, -9223372036854775806, 4294967295)
"""What NetCDF puts where no integer was written."""


@dataclass(frozen=True)
class Survey:
    fingerprint: str
    last_report: dict[str, Array]
    """By outcome, each disease's last step with a report, or -1."""


def _chunk(
    counts: xr.Variable,
    what: str,
    name: str,
    region: dict[str, Any],
    copy_to: Path | None,
    is_foreign: bool,
) -> tuple[int, int]:
    """Its checksum, and its last step with a report."""
    try:
        values = counts.values.astype(float)
    except Exception as error:
        raise InputError(f"{what} are damaged ({error}). Ingest or copy them again.") from error
    if (np.abs(values) > _HUGE).any() or (is_foreign and np.isin(values, INTEGER_FILLS).any()):
        raise InputError(
            f"{what} hold infinity or NetCDF's default fill. Use NaN for a missing report, or "
            "give the variable a _FillValue."
        )
    if copy_to is not None:
        Group(copy_to).write(region, **{name: values})
    return checksum(values), int(np.flatnonzero(~np.isnan(values).all(axis=0)).max(initial=-1))


def _if_possible(calls: Sequence[Callable[[], Any]], source: Path) -> list[Any] | None:
    """None from a worker that cannot see the input. The client then tries, and names any fault."""
    try:
        return [call() for call in calls] if source.exists() else None
    except EpidaskError:
        return None


def _on_workers(
    calls: Sequence[Callable[[], Any]], cells: int, source: Path, spread: Spread
) -> list[Any]:
    """Each call, which reads about so many `cells`, gives its result or None."""
    size = max(_CELLS_A_TASK // cells, ceil_divide(len(calls), _MOST_TASKS))
    runs = [calls[run] for run in batches(len(calls), size)]
    results = spread([partial(_if_possible, run, source) for run in runs])
    return [
        each
        for run, found in zip(runs, results, strict=True)
        for each in found or [None] * len(run)
    ]


def is_large(tensor: xr.Dataset) -> bool:
    """Whether workers should read it; they can only if it is in a file."""
    return tensor["cases"].size >= LARGE_CELLS and "source" in tensor.encoding


def survey(
    tensor: xr.Dataset,
    copy_to: Path | None = None,
    spread: Spread | None = None,
    size: int | None = None,
) -> Survey:
    """Read the tensor, storing it at the root of `copy_to` if given.

    The fingerprint depends on `size`, the locations in a chunk.
    """
    spread = spread if is_large(tensor) else None
    with rechunking.by_location(tensor, copy_to, spread) as readable:
        return _survey(readable, copy_to, spread, size)


def _survey(
    tensor: xr.Dataset, copy_to: Path | None, spread: Spread | None, size: int | None
) -> Survey:
    header = Header.of(tensor)
    source = tensor.encoding.get("source", "the input")
    if copy_to is not None and "cases" not in Group(copy_to):
        create_tensor(copy_to, header)
    places = [
        (name, disease, batch)
        for name in header.counts
        for disease in range(len(header.diseases))
        for batch in batches(len(header.locations), size)
    ]
    calls = [
        partial(
            _chunk,
            tensor[name].variable[disease, batch],
            f"{source}: {name} of {header.diseases[disease]!r}, from location "
            f"{header.locations[batch.start]!r} on,",
            name,
            {"disease": disease, "location": batch},
            copy_to and copy_to.resolve(),
            "epidask_format" not in tensor.attrs and "reading" not in tensor.attrs,
        )
        for name, disease, batch in places
    ]
    results: list[Any] = [None] * len(calls)
    if spread is not None:
        cells = places[0][2].stop * header.axis.length
        results = _on_workers(calls, cells, place(source).resolve(), spread)
    digest = hashlib.sha256(repr((header.diseases, header.locations, header.counts)).encode())
    digest.update(header.axis.dates.tobytes())
    for measure in header.measures.values():
        # Counts add nothing, so the fingerprints of earlier releases still hold.
        if not measure.is_count:
            digest.update(measure.kind.encode())
    last = {name: np.full(len(header.diseases), -1) for name in header.counts}
    for (name, disease, _), call, result in zip(places, calls, results, strict=True):
        summed, reported = result or call()
        digest.update(summed.to_bytes(4))
        last[name][disease] = max(reported, last[name][disease])
    for name, kind in ((each.name, each.kind) for each in EXTRAS if each.name in tensor):
        values = tensor[name].values
        values = np.array([*map(str, values)], "T") if kind == "text" else values.astype(float)
        digest.update(checksum(values).to_bytes(4))
        if copy_to is not None:
            create_extra(copy_to, header, name, values)
    digest.update(covariates.copied(tensor, header, copy_to))
    return Survey(digest.hexdigest()[:32], last)
