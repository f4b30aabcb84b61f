"""Parameter tensors as NetCDF: one group for each model, or a backtest or grouping at the root."""

import io
import json
import os
import zlib
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import xarray as xr

from epidask.numerics.arrays import Array
from epidask.store import labels
from epidask.store.arrays import DATE_ATTRS, encoded
from epidask.store.schema import COVARIATES
from epidask.store.tensor import batches

# Larger variables are compressed, and are copied about this many values at a time.
_LEAST_COMPRESSED = 2**14
_VALUES_AT_ONCE = 2**20
_THREADS = min(os.cpu_count() or 1, 4)
# Along time, so that the steps that hold nothing are neither compressed nor written.
_STEPS_A_CHUNK = 512
_LOCATIONS_A_CHUNK = 256


class _PatientFile(io.FileIO):
    """Keeps a failed write from HDF5, which would crash. Given a file, HDF5 also takes no lock."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


def _attributes(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Return the attributes in a form that NetCDF can hold.

    NetCDF has only texts, numbers and lists of numbers.
    """

    def is_simple(value: Any) -> bool:
        numbers = value if isinstance(value, list) and value else [value]
        return isinstance(value, str) or all(type(each) in (int, float) for each in numbers)

    plain = labels.plain(dict(attrs))
    return {name: each if is_simple(each) else json.dumps(each) for name, each in plain.items()}


def _values(variable: xr.Variable) -> Array:
    values = encoded(variable.values)
    stored_as = {"T": "O", "b": "i1"}.get(values.dtype.kind)
    return values.astype(stored_as) if stored_as else values


def _deflated(values: Array, chunks: Sequence[int]) -> bytes:
    """Return a chunk as HDF5's shuffle and deflate filters would leave it."""
    whole = np.full(chunks, np.nan)
    whole[tuple(map(slice, values.shape))] = values
    # Numbers seldom repeat, so no time is spent on looking for anything but runs of one byte.
    deflate = zlib.compressobj(1, strategy=zlib.Z_RLE)
    return deflate.compress(whole.view("u1").reshape(-1, 8).T.tobytes()) + deflate.flush()


def _chunks_of(
    variable: xr.Variable, chunks: Sequence[int], rows: slice
) -> list[tuple[tuple[int, ...], bytes]]:
    """Return the compressed chunks that hold anything, each with its place."""
    values = _values(variable[rows])
    found = []
    for region in product(*map(batches, values.shape, chunks)):
        if not np.isnan(values[region]).all():
            first, *rest = (each.start for each in region)
            found.append(((rows.start + first, *rest), _deflated(values[region], chunks)))
    return found


def _copy(variable: xr.Variable, target: h5py.Dataset, file: _PatientFile) -> None:
    """Copy a variable into the file, and compress its chunks on several cores, which HDF5 would
    not.
    """
    parts = batches(variable.shape[0], max(_VALUES_AT_ONCE * variable.shape[0] // variable.size, 1))
    with ThreadPoolExecutor(_THREADS) as pool:
        for some in batches(len(parts), _THREADS):
            for found in pool.map(partial(_chunks_of, variable, target.chunks), parts[some]):
                for place, content in () if file.error else found:
                    target.id.write_direct_chunk(place, content)


def _written(group: Any, data: xr.Dataset, file: _PatientFile) -> Iterator[tuple[str, xr.Variable]]:
    """Write the group's small variables. It yields the large ones, which it only describes."""
    group.dimensions = {str(dim): size for dim, size in data.sizes.items()}
    others = [str(name) for name in data.coords if name not in data.dims]
    group.attrs.update({"coordinates": " ".join(others)} if others else {})
    for name in (*data.coords, *data.data_vars):
        if file.error:
            return
        variable = data.variables[name]
        kind = variable.dtype.kind
        settings: dict[str, Any] = {"fillvalue": np.nan} if kind in "fM" else {}
        if kind == "f" and variable.ndim > 1 and variable.size >= _LEAST_COMPRESSED:
            chunks = [1, *(min(size, _LOCATIONS_A_CHUNK) for size in variable.shape[1:-1])]
            chunks.append(min(variable.shape[-1], _STEPS_A_CHUNK))
            settings |= {"compression": "gzip", "shuffle": True, "chunks": tuple(chunks)}
            target = group.create_variable(name, variable.dims, float, **settings)
            yield target.name, variable
        else:
            values = _values(variable)
            dtype = h5py.string_dtype() if values.dtype == object else values.dtype
            target = group.create_variable(name, variable.dims, dtype, values, **settings)
        target.attrs.update(_attributes(variable.attrs) | (DATE_ATTRS if kind == "M" else {}))


def write(groups: Mapping[str, xr.Dataset], attrs: Mapping[Any, Any], path: Path) -> None:
    of_file = {name: value for name, value in attrs.items() if name != "epidask_format"}
    large: list[tuple[str, xr.Variable]] = []
    with _PatientFile(path, "w+") as file:
        with h5netcdf.File(file, "w") as root:
            root.attrs.update(_attributes(of_file))
            for name, data in groups.items():
                is_apart = attrs["epidask_kind"] == "fit" or name == COVARIATES
                group = root.create_group(name) if is_apart else root
                group.attrs.update(_attributes(labels.attributes_of(attrs)))
                if "model_file" in data.attrs:
                    group.attrs["model_file"] = data.attrs["model_file"]
                large += _written(group, labels.unfolded(data, attrs), file)
        if large and not file.error:
            with h5py.File(file, "r+") as hdf5:
                for name, variable in large:
                    _copy(variable, hdf5[name], file)
    if file.error:
        raise file.error
