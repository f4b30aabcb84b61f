"""Opening stores, with errors that name the cause."""

import io
import zipfile
from pathlib import Path
from typing import Any

import xarray as xr
import zarr

from epidask.errors import StoreError
from epidask.places import for_zarr, is_remote
from epidask.store.arrays import Group
from epidask.store.integrity import check_metadata, lost_counts
from epidask.store.root import own_attrs

_FIRST_NANOSECOND_DAY = -106_751


def is_zarr(path: Path) -> bool:
    return (path / "zarr.json").is_file() or (path / ".zgroup").is_file()


def _zarr_folder(path: Path) -> str | None:
    """Where in a zip file its zarr group is, if it has one."""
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
    """As plain xarray opens it, unless a simulated axis starts too early for nanoseconds."""
    root = Group(path)
    if own_attrs(path) and "time" in root and root.read("time")[0] < _FIRST_NANOSECOND_DAY:
        return {"decode_times": xr.coders.CFDatetimeCoder(time_unit="s"), "cache": False}
    return {"cache": False}


def open_dataset(path: Path) -> xr.Dataset:
    """The root of a zarr store, or a NetCDF file, unread."""
    own_attrs(path)
    try:
        if path.is_dir():
            return xr.open_dataset(
                for_zarr(path), engine="zarr", consolidated=False, **_options(path)
            )

        if is_zipped_zarr(path):
            store: Any = zarr.storage.ZipStore(path, mode="r")
            group = _zarr_folder(path)
            return xr.open_dataset(
                store, engine="zarr", group=group, consolidated=False, cache=False
            )
        if is_remote(path):
            return xr.open_dataset(io.BytesIO(path.read_bytes()), **_options(path))
        with path.open("rb") as file:
            is_hdf5 = file.read(4) == b"\x89HDF"
        # HDF5 would lock even a file that it only reads, which some file systems refuse.
        unlocked: dict[str, Any] = {"engine": "h5netcdf", "driver_kwds": {"locking": False}}
        return xr.open_dataset(path, **(unlocked if is_hdf5 else {}), **_options(path))
    except Exception as error:
        raise StoreError(f"{path}: xarray cannot open it ({error}). Write it again.") from error


def open_tree(path: Path) -> xr.DataTree:
    try:
        tree = xr.open_datatree(for_zarr(path), engine="zarr", **_options(path))
        # A result is found again by this, even after a change of folder.
        tree.encoding["source"] = str(path.resolve())
        return tree
    except Exception as error:
        raise StoreError(f"{path} is damaged ({error}). Make it anew with --overwrite.") from error
