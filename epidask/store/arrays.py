"""Creating, writing and reading the arrays of a group, in forms that plain xarray decodes."""

import base64
import itertools
import struct
import warnings
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec

from epidask.errors import StoreError
from epidask.numerics.arrays import Array, ceil_divide
from epidask.places import file_system, for_zarr, is_remote, key_of
from epidask.store.schema import COORDINATES, OF_TENSOR, Variable, batch_size
from epidask.store.staging import cannot_write

Region = Mapping[str, int | slice]
DATE_ATTRS = {"units": "days since 1970-01-01", "calendar": "proleptic_gregorian"}
# How xarray writes a floating-point _FillValue under format 3.
_NAN_FILL = base64.standard_b64encode(struct.pack("<d", np.nan)).decode()
# This file in an array's folder says that even its empty chunks are written, so that an absent
# one is lost. As an attribute, it would follow the counts into users' own copies.
_EVERY_CHUNK = "every-chunk"
_CHECKED_AT_ONCE = 2**15

# For more chunks than this, an object store is quicker to list.
_ASKED_ONE_BY_ONE = 16
Write = tuple[str, dict[str, Any], int]
"""A variable, a region of it (with slices as pairs), and the checksum of what was written."""


def encoded(values: Any) -> Array:
    values = np.asarray(values)
    if values.dtype.kind == "M":
        return np.where(np.isnat(values), np.nan, values.astype("M8[D]").astype(float))
    return values.astype(np.dtypes.StringDType()) if values.dtype.kind in "OUT" else values


def create_root(path: Path, attrs: Mapping[str, Any]) -> None:
    zarr.create_group(for_zarr(path), zarr_format=3, attributes=dict(attrs))


def set_attrs(path: Path, **attrs: Any) -> None:
    zarr.open_group(for_zarr(path), mode="r+", use_consolidated=False).attrs.update(attrs)


def create_variables(
    path: Path,
    group: str,
    variables: Iterable[Variable],
    coords: Mapping[str, Any],
    chunks: Mapping[str, int] | None = None,
    attrs: Mapping[str, Mapping[str, str]] | None = None,
    dimensions: Mapping[str, str] | None = None,
) -> None:
    """Empty variables, and those of their coordinates that the group lacks."""
    node = zarr.open_group(for_zarr(path), path=group, mode="a", use_consolidated=False)
    variables = list(variables)
    meanings = {**COORDINATES, **(dimensions or {})}
    sizes = {dim: len(values) for dim, values in coords.items()}
    for dim in dict.fromkeys(dim for variable in variables for dim in variable.dims):
        if dim not in node:
            values = encoded(coords[dim])
            dated = np.asarray(coords[dim]).dtype.kind == "M"
            node.create_array(
                dim,
                shape=values.shape,
                chunks=values.shape,
                dtype=str if values.dtype.kind == "T" else "int64" if dated else values.dtype,
                dimension_names=[dim],
                attributes={"long_name": meanings[dim], **(DATE_ATTRS if dated else {})},
            )[:] = values
    chunk = sizes | {"disease": 1, "location": batch_size(sizes["location"]), "task": 1, "batch": 1}
    chunk |= chunks or {}
    for variable in variables:
        described: dict[str, Any] = {"long_name": variable.long_name}
        described |= {"units": variable.units} if variable.units else {}
        described |= DATE_ATTRS if variable.kind == "date" else {}
        if variable.kind != "text":
            described["_FillValue"] = _NAN_FILL
        node.create_array(
            variable.name,
            shape=[sizes[dim] for dim in variable.dims],
            chunks=tuple(min(chunk[dim], sizes[dim]) for dim in variable.dims),
            dtype=str if variable.kind == "text" else "float64",
            fill_value=variable.fill if variable.kind == "text" else np.nan,
            # The checksum turns a damaged chunk into an error instead of wrong numbers.
            compressors=[ZstdCodec(level=1), Crc32cCodec()],
            dimension_names=variable.dims,
            attributes=described | dict((attrs or {}).get(variable.name, {})),
        )


def seal(path: Path) -> None:
    """Consolidate the metadata, without which xarray warns on opening. It never changes after."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        zarr.consolidate_metadata(for_zarr(path))


def checksum(values: Array) -> int:
    if values.dtype.kind == "T":
        return zlib.crc32("\0".join(values.ravel().tolist()).encode())
    # Zero and NaN each have several forms. Pieces that fit the cache are far quicker than a copy.
    summed = 0
    flat = values.reshape(-1)
    for first in range(0, flat.size, _CHECKED_AT_ONCE):
        piece = flat[first : first + _CHECKED_AT_ONCE] + 0.0
        piece[np.isnan(piece)] = np.nan
        summed = zlib.crc32(piece.data, summed)
    return summed


def _region(write: Write) -> Region:
    return {dim: slice(*at) if isinstance(at, list) else at for dim, at in write[1].items()}


class Group:
    """The arrays of one group ('' for the root), addressed by dimension name."""

    def __init__(self, path: Path | str, name: str = "") -> None:
        self.folder = (Path(path) if isinstance(path, str) else path) / name
        self._arrays: dict[str, Any] = {}
        self.written: list[Write] = []

    def __contains__(self, name: str) -> bool:
        return (self.folder / name / "zarr.json").is_file()

    def array(self, name: str) -> Any:
        if name not in self._arrays:
            try:
                self._arrays[name] = zarr.open_array(
                    for_zarr(self.folder / name), mode="r+", zarr_format=3
                )
            except (OSError, ValueError) as error:
                raise StoreError(
                    f"{self.folder / name} cannot be opened ({error}). Check that the store "
                    "is whole."
                ) from None
        return self._arrays[name]

    def dims(self, name: str) -> tuple[str, ...]:
        return tuple(self.array(name).metadata.dimension_names)

    def _index(self, name: str, region: Region) -> tuple[int | slice, ...]:
        return tuple(region.get(dim, slice(None)) for dim in self.dims(name))

    def keep_every_chunk(self, name: str) -> None:
        (self.folder / name / _EVERY_CHUNK).write_text("Even empty chunks are written.\n")

    def keeps_every_chunk(self, name: str) -> bool:
        try:
            # Reading it keeps it from a purge of files that have not been used.
            return bool((self.folder / name / _EVERY_CHUNK).read_bytes())
        except OSError:
            return False

    def missing_chunks(self, name: str, region: Region) -> list[Path]:
        array = self.array(name)
        places = []
        for at, size, chunk in zip(
            self._index(name, region), array.shape, array.chunks, strict=True
        ):
            first, end, _ = at.indices(size) if isinstance(at, slice) else (at, at + 1, 1)
            places.append(range(first // chunk, ceil_divide(end, chunk)))
        files = [
            self.folder.joinpath(name, "c", *map(str, at)) for at in itertools.product(*places)
        ]
        if is_remote(self.folder) and len(files) > _ASKED_ONE_BY_ONE:
            present = set(file_system(self.folder).find(key_of(self.folder / name)))
            return [file for file in files if key_of(file) not in present]
        return [file for file in files if not (file.is_file() and file.stat().st_size)]

    def lacks_files(self, write: Write) -> bool:
        return bool(self.missing_chunks(write[0], _region(write)))

    def read(self, name: str, region: Region | None = None) -> Array:
        """Dimensions that `region` does not name are read whole. Dates come as days since 1970."""
        index = self._index(name, region or {})
        if name in OF_TENSOR and self.keeps_every_chunk(name):
            for file in self.missing_chunks(name, region or {}):
                raise StoreError(f"{file} is lost. Run the command that wrote the store again.")
        try:
            values = np.asarray(self.array(name)[index])
        except Exception as error:
            raise StoreError(
                f"{self.folder / name}: a chunk is damaged ({error}). Run the command that wrote "
                "the store again, and it will be rewritten."
            ) from error
        return encoded(values)

    def write(self, region: Region, **variables: Any) -> None:
        """Write whole chunks: two tasks that shared one would overwrite each other."""
        for name, given in variables.items():
            array = self.array(name)
            index = self._index(name, region)
            shape = np.broadcast_to(0, array.shape)[index].shape
            values = np.broadcast_to(encoded(given), shape)
            values = values if values.dtype.kind == "T" else values.astype(float)
            try:
                if name in OF_TENSOR and self.keeps_every_chunk(name):
                    # `open_array` ignores its `config` for an array that exists.
                    config = {"write_empty_chunks": True}
                    array = zarr.Array(zarr.AsyncArray(array.metadata, array.store_path, config))  # type: ignore[call-overload]
                array[index] = values if shape else values.item()
            except OSError as error:
                raise cannot_write(self.folder / name, error) from None
            plain = {
                d: [at.start, at.stop] if isinstance(at, slice) else at for d, at in region.items()
            }
            self.written.append((name, plain, checksum(values)))

    def holds(self, written: Iterable[Write]) -> bool:
        """Whether earlier writes can still be read back unchanged."""
        try:
            return all(each[2] == checksum(self.read(each[0], _region(each))) for each in written)
        except StoreError:
            return False
