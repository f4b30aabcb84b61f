"""A tensor that is chunked along time, copied once into pieces that hold a batch of locations each.

Otherwise each of its chunks would be read and unpacked again for every batch.
"""

import contextlib
import tempfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr

from epidask.errors import InputError
from epidask.places import for_zarr
from epidask.store.schema import DLT, SERIES, batch_size
from epidask.store.staging import scratch_beside
from epidask.store.tensor import batches

Spread = Callable[[Sequence[Callable[[], Any]]], list[Any]]
"""Runs calls on workers, and returns their results."""
_CELLS_A_SLAB = 16_000_000
# A chunk that is read for no more batches than this is not worth a copy.
_MOST_READS = 3


def _slab(tensor: xr.Dataset) -> tuple[int, ...] | None:
    """Return how many diseases, locations and steps to copy at once: whole chunks, and whole
    batches.
    """
    if "source" not in tensor.encoding:
        return None
    counts = tensor["cases"]
    chunks = counts.encoding.get("preferred_chunks", {})
    sizes = [min(chunks.get(dim, 1), counts.sizes[dim]) for dim in DLT]
    batch = batch_size(counts.sizes["location"])
    if sizes[1] <= _MOST_READS * batch:
        return None
    sizes[1] += -sizes[1] % batch
    sizes[2] *= max(_CELLS_A_SLAB // int(np.prod(sizes)), 1)
    return tuple(sizes)


def is_needed(tensor: xr.Dataset) -> bool:
    """Return whether the tensor is in a file whose chunks each hold many batches of locations."""
    return _slab(tensor) is not None


def _copy(counts: xr.Variable, array: Path, region: tuple[slice, ...], source: str) -> bool:
    try:
        values = counts.values
    except Exception as error:
        raise InputError(f"{source} is damaged ({error}). Ingest or copy it again.") from error
    zarr.open_array(for_zarr(array), mode="r+")[region] = values
    return True


@contextlib.contextmanager
def by_location(
    tensor: xr.Dataset, near: Path | None, spread: Spread | None
) -> Iterator[xr.Dataset]:
    """Yield the same tensor, in chunks that each hold a batch of locations.

    Its copy is kept beside `near`, where workers can see it, or else here.
    """
    slab = _slab(tensor)
    if slab is None:
        yield tensor
        return
    with contextlib.ExitStack() as stack:
        if near is None:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="epidask-")))
        else:
            folder = stack.enter_context(scratch_beside(near))
        group = zarr.create_group(for_zarr(folder))
        shape = tensor["cases"].shape
        names = [name for name in SERIES if name in tensor]
        calls = []
        for name in names:
            chunks = (1, batch_size(shape[1]), min(slab[2], shape[2]))
            group.create_array(
                name,
                shape=shape,
                chunks=chunks,
                dtype=float,
                fill_value=np.nan,
                dimension_names=DLT,
            )
            for region in product(*map(batches, shape, slab)):
                part = tensor[name].variable[region]
                calls.append(partial(_copy, part, folder / name, region, tensor.encoding["source"]))
        done = spread(calls) if spread and near else [None] * len(calls)
        for call, was_done in zip(calls, done, strict=True):
            if not was_done:
                call()
        copy = xr.open_dataset(for_zarr(folder), engine="zarr", consolidated=False, cache=False)
        yield tensor.assign({name: copy[name].assign_attrs(tensor[name].attrs) for name in names})
