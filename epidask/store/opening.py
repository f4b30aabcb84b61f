"""Opening stores, with errors that name the cause."""

import io
import zipfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from xarray.backends import BackendArray
from xarray.core import indexing

from epidask.errors import StoreError
from epidask.places import for_zarr, is_remote
from epidask.store.arrays import Group, damaged
from epidask.store.integrity import check_metadata, lost_counts
from epidask.store.root import own_attrs
from epidask.store.schema import COVARIATES, OUTSIDE, OUTSIDE_TIME

_FIRST_NANOSECOND_DAY = -106_751


def is_zarr(path: Path) -> bool:
    return (path / "zarr.json").is_file() or (path / ".zgroup").is_file()


def _zarr_folder(path: Path) -> str | None:
    """Return where in a zip file its zarr group is, if it has one."""
    with zipfile.ZipFile(path) as archive:
        marks = [
            name
            for name in archive.namelist()
            if name.rpartition("/")[2] in ("zarr.json", ".zgroup")
        ]
    return min(marks, key=len).rpartition("/")[0] if marks else None


def is_zipped_zarr(path: Path) -> bool:
    return not is_remote(path) and zipfile.is_zipfile(path) and _zarr_folder(path) is not None


def check_counts(path: Path) -> None:
    """Refuse a store of ours that has lost part of its tensor."""
    if own_attrs(path) is not None:
        check_metadata(path)
        if lost := lost_counts(path):
            raise StoreError(
                f"{path} has lost {len(lost)} of its chunks, such as {lost[0]}; scratch folders "
                "are purged of old files. Ingest or copy it again."
            )


def _options(path: Path) -> dict[str, Any]:
    """Return the options with which plain xarray opens a store, unless a simulated axis starts too
    early for nanoseconds.
    """
    root = Group(path)
    if own_attrs(path) and "time" in root and root.read("time")[0] < _FIRST_NANOSECOND_DAY:
        return {"decode_times": xr.coders.CFDatetimeCoder(time_unit="s"), "cache": False}
    return {"cache": False}


def _open_zarr(store: Any, **options: Any) -> xr.Dataset:
    """Return a zarr group in which a zero is a value.

    In format 2, xarray takes an array's fill value as missing, and zarr's default is zero.
    """
    opened = partial(xr.open_dataset, store, engine="zarr", consolidated=False, **options)
    data = opened()
    zeros = [name for name, each in data.variables.items() if each.encoding.get("_FillValue") == 0]
    # In format 3 it is an attribute, which someone has set on purpose.
    if not zeros or "serializer" in data[zeros[0]].encoding:
        return data
    raw = opened(decode_cf=False)
    for name in zeros:
        del raw.variables[name].attrs["_FillValue"]
    return xr.decode_cf(raw)


def open_dataset(path: Path) -> xr.Dataset:
    """Return the root of a zarr store, or a NetCDF file, unread."""
    own_attrs(path)
    try:
        if path.is_dir():
            data = _open_zarr(for_zarr(path), **_options(path))
            # xarray notes the source only of a path, and workers find the input by it.
            data.encoding.setdefault("source", str(path))
            return data
        if is_zipped_zarr(path):
            store = zarr.storage.ZipStore(path, mode="r")
            return _open_zarr(store, group=_zarr_folder(path), cache=False)
        if is_remote(path):
            return xr.open_dataset(io.BytesIO(path.read_bytes()), **_options(path))
        with path.open("rb") as file:
            is_hdf5 = file.read(4) == b"\x89HDF"
        # HDF5 would lock even a file that it only reads, which some file systems refuse.
        unlocked: dict[str, Any] = {"engine": "h5netcdf", "driver_kwds": {"locking": False}}
        return xr.open_dataset(path, **(unlocked if is_hdf5 else {}), **_options(path))
    except Exception as error:
        raise StoreError(f"{path}: xarray cannot open it ({error}). Write it again.") from error


def with_stored_covariates(tensor: xr.Dataset, path: Path) -> xr.Dataset:
    """Return the root of one of our stores with its covariates, unread and named by their paths."""
    for group in (each for each in (COVARIATES, OUTSIDE) if is_zarr(path / each)):
        data = _open_zarr(for_zarr(path), group=group, **_options(path))
        if OUTSIDE_TIME in data.coords:
            tensor = tensor.assign_coords({OUTSIDE_TIME: data[OUTSIDE_TIME].values})
        tensor = tensor.assign(
            {f"{group}/{name}": each.variable for name, each in data.data_vars.items()}
        )
    return tensor


def open_tree(path: Path) -> xr.DataTree:
    try:
        tree = xr.open_datatree(for_zarr(path), engine="zarr", **_options(path))
        # A result is found again by this, even after a change of folder.
        tree.encoding["source"] = str(path.resolve())
        return tree
    except Exception as error:
        raise StoreError(f"{path} is damaged ({error}). Make it anew with --overwrite.") from error


class _NamingDamage(BackendArray):
    """A stored variable whose damaged chunks raise a StoreError, and not their codec's own."""

    def __init__(self, stored: xr.Variable, name: str) -> None:
        self.stored = stored
        self.name = name
        self.shape = stored.shape
        self.dtype = stored.dtype

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Any:
        part = self.stored[key]
        try:
            return np.asarray(part.values)
        except Exception as error:
            raise damaged(self.name, error) from error


def with_damage_named(data: xr.Dataset, folder: Path) -> xr.Dataset:
    """Return a group that is still unread, and in which a damaged chunk raises a StoreError."""
    unread = {
        name: xr.Variable(
            each.dims,
            indexing.LazilyIndexedArray(_NamingDamage(each, str(folder / str(name)))),
            each.attrs,
            each.encoding,
        )
        for name, each in data.variables.items()
        if name not in data.dims
    }
    return data.assign(unread)
