"""Parameter tensors as NetCDF: one group for each model, or a backtest or grouping at the root."""

import io
import json
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import xarray as xr

from epidask.numerics.arrays import Array
from epidask.store import labels
from epidask.store.arrays import DATE_ATTRS, encoded
from epidask.store.tensor import batches

# Larger variables are compressed, and are copied about this many values at a time.
_LEAST_COMPRESSED = 2**12
_VALUES_AT_ONCE = 2**21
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
    """NetCDF has only texts, numbers and lists of numbers."""

    def is_simple(value: Any) -> bool:
        numbers = value if isinstance(value, list) and value else [value]
        return isinstance(value, str) or all(type(each) in (int, float) for each in numbers)

    plain = labels.plain(dict(attrs))
    return {name: each if is_simple(each) else json.dumps(each) for name, each in plain.items()}


def _values(variable: xr.Variable) -> Array:
    values = encoded(variable.values)
    return values.astype({"T": object, "b": "i1"}.get(values.dtype.kind, values.dtype), copy=False)


def _copy(variable: xr.Variable, target: Any, file: _PatientFile) -> None:
    """The next part is read while this one is compressed."""
    rows = max(_VALUES_AT_ONCE * variable.shape[0] // variable.size, 1)
    parts = batches(variable.shape[0], rows)
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(_values, variable[parts[0]])
        for part, after in zip(parts, [*parts[1:], None], strict=True):
            values = coming.result()
            if after and not file.error:
                coming = reader.submit(_values, variable[after])
            known = np.flatnonzero(~np.isnan(values).all(axis=tuple(range(values.ndim - 1))))
            if file.error:
                return
            if known.size:
                span = slice(int(known[0]), int(known[-1]) + 1)
                target[part, ..., span] = values[..., span]


def _write_group(group: Any, data: xr.Dataset, file: _PatientFile) -> None:
    group.dimensions = {str(dim): size for dim, size in data.sizes.items()}
    others = [str(name) for name in data.coords if name not in data.dims]
    group.attrs.update({"coordinates": " ".join(others)} if others else {})
    for name in (*data.coords, *data.data_vars):
        if file.error:
            return
        variable = data[name].variable
        kind = variable.dtype.kind
        attrs = _attributes(variable.attrs) | (DATE_ATTRS if kind == "M" else {})
        settings: dict[str, Any] = {"fillvalue": np.nan} if kind in "fM" else {}
        if kind == "f" and variable.ndim > 1 and variable.size >= _LEAST_COMPRESSED:
            chunks = [1, *(min(size, _LOCATIONS_A_CHUNK) for size in variable.shape[1:-1])]
            chunks.append(min(variable.shape[-1], _STEPS_A_CHUNK))
            settings |= {"compression": "gzip", "compression_opts": 1, "shuffle": True}
            target = group.create_variable(
                name, variable.dims, float, chunks=tuple(chunks), **settings
            )
            _copy(variable, target, file)
        else:
            values = _values(variable)
            dtype = h5py.string_dtype() if values.dtype == object else values.dtype
            target = group.create_variable(name, variable.dims, dtype, values, **settings)
        target.attrs.update(attrs)


def write(groups: Mapping[str, xr.Dataset], attrs: Mapping[Any, Any], path: Path) -> None:
    of_file = {name: value for name, value in attrs.items() if name != "epidask_format"}
    with _PatientFile(path, "w+") as file, h5netcdf.File(file, "w") as root:
        root.attrs.update(_attributes(of_file))
        for name, data in groups.items():
            group = root.create_group(name) if attrs["epidask_kind"] == "fit" else root
            group.attrs.update(_attributes(labels.attributes_of(attrs)))
            _write_group(group, labels.unfolded(data, attrs), file)
    if file.error:
        raise file.error
