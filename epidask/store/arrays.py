"""Creating, writing and reading the arrays of a group, in forms that plain xarray decodes."""

import base64
import contextlib
import functools
import itertools
import json
import math
import struct
import warnings
import zlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec, ZstdCodec
from zarr.storage import LocalStore, MemoryStore, StorePath

from epidask.errors import StoreError
from epidask.numerics.arrays import Array, ceil_divide
from epidask.places import file_system, for_zarr, is_remote, key_of
from epidask.store.schema import (
    COORDINATES,
    COVARIATES,
    OF_TENSOR,
    OUTSIDE,
    Variable,
    batch_size,
    diseases_together,
    text_width,
)
from epidask.store.staging import cannot_write, make_folder

Region = Mapping[str, int | slice]
DATE_ATTRS = {"units": "days since 1970-01-01", "calendar": "proleptic_gregorian"}
# How xarray writes a floating-point _FillValue under format 3.
_NAN_FILL = base64.standard_b64encode(struct.pack("<d", np.nan)).decode()
# This file in an array's folder says that even its empty chunks are written, so that an absent
# one is lost. As an attribute, it would follow the counts into users' own copies.
_EVERY_CHUNK = "every-chunk"
_CHECKED_AT_ONCE = 2**15
# A variable is small with at most so many values for each location, or else for each disease.
_SMALL_BY_LOCATION = 32
_SMALL_BY_DISEASE = 512
# What reading a lost or damaged description of an array raises.
_UNSOUND = OSError, ValueError, KeyError, TypeError

# For more chunks than this, an object store is quicker to list.
_ASKED_ONE_BY_ONE = 16
Write = tuple[str, dict[str, Any], int]
"""A variable, a region of it (with slices as pairs), and the checksum of what was written."""


def encoded(values: Any) -> Array:
    values = np.asarray(values, "T" if isinstance(values, str) else None)
    if values.dtype.kind == "M":
        return np.where(np.isnat(values), np.nan, values.astype("M8[D]").astype(float))
    return values.astype(np.dtypes.StringDType()) if values.dtype.kind in "OU" else values


def fixed_width(texts: Array) -> Array:
    """Return the texts as they are stored, each as wide as the longest."""
    return np.array(texts.tolist(), str)


@contextlib.contextmanager
def without_format_warnings() -> Iterator[None]:
    """Silence zarr's warnings of two extensions of its format, which xarray itself writes."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        warnings.filterwarnings("ignore", r"The data type \(FixedLengthUTF32")
        yield


def create_root(path: Path, attrs: Mapping[str, Any]) -> None:
    zarr.create_group(for_zarr(path), zarr_format=3, attributes=dict(attrs))


def set_attrs(path: Path, **attrs: Any) -> None:
    zarr.open_group(for_zarr(path), mode="r+", use_consolidated=False).attrs.update(attrs)


@without_format_warnings()
def create_variables(
    path: Path,
    group: str,
    variables: Iterable[Variable],
    coords: Mapping[str, Any],
    chunks: Mapping[str, int] | None = None,
    attrs: Mapping[str, Mapping[str, str]] | None = None,
    dimensions: Mapping[str, str] | None = None,
    *,
    gathering: bool = False,
) -> None:
    """Create empty variables, and those of their coordinates that the group lacks.

    If a task is `gathering` them, small variables have one chunk for many tasks.
    """
    node = zarr.open_group(for_zarr(path), path=group, mode="a", use_consolidated=False)
    variables = list(variables)
    meanings = {**COORDINATES, **(dimensions or {})}
    sizes = {dim: len(values) for dim, values in coords.items()}
    for dim in dict.fromkeys(dim for variable in variables for dim in variable.dims):
        if dim not in node:
            values = encoded(coords[dim])
            values = fixed_width(values) if values.dtype.kind == "T" else values
            dated = np.asarray(coords[dim]).dtype.kind == "M"
            node.create_array(
                dim,
                shape=values.shape,
                chunks=values.shape,
                dtype="int64" if dated else values.dtype,
                dimension_names=[dim],
                attributes={"long_name": meanings[dim], **(DATE_ATTRS if dated else {})},
            )[:] = values
    # zarr takes over a millisecond to describe an array, so only one of each kind is made by it.
    described_alike: dict[tuple[Any, ...], dict[str, Any]] = {}
    for variable in variables:
        described: dict[str, Any] = {"long_name": variable.long_name}
        described |= {"units": variable.units} if variable.units else {}
        described |= DATE_ATTRS if variable.kind == "date" else {}
        if variable.kind != "text":
            described["_FillValue"] = _NAN_FILL
        described |= (attrs or {}).get(variable.name, {})
        shape = [sizes[dim] for dim in variable.dims]
        dtype = "float64"
        if variable.kind == "text":
            dtype = f"U{_width(variable, shape, coords)}"
        chunk = chunk_shape(variable, sizes, chunks or {}, gathering)
        kind = "time" in variable.dims, dtype, variable.fill
        file = path / group / variable.name / "zarr.json"
        if kind in described_alike:
            make_folder(file.parent)
            own = {
                "shape": shape,
                "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk}},
                "dimension_names": variable.dims,
                "attributes": described,
            }
            file.write_text(json.dumps(described_alike[kind] | own))
            continue
        # Bytes of the same place in their numbers compress better together.
        packing = (
            BloscCodec(cname="zstd", clevel=1, shuffle="shuffle", blocksize=2**22)
            if "time" in variable.dims
            else ZstdCodec(level=1)
        )
        node.create_array(
            variable.name,
            shape=shape,
            chunks=chunk,
            dtype=dtype,
            fill_value=variable.fill if variable.kind == "text" else np.nan,
            # The checksum turns a damaged chunk into an error instead of wrong numbers.
            compressors=[packing, Crc32cCodec()],
            dimension_names=variable.dims,
            attributes=described,
        )
        described_alike[kind] = json.loads(file.read_bytes())


def _width(variable: Variable, shape: list[int], coords: Mapping[str, Any]) -> int:
    """Return the characters of a text variable. One that names a location has room for any."""
    if variable.name.endswith("_location"):
        return max(map(len, coords["location"]))
    return variable.width or text_width(math.prod(shape))


def chunk_shape(
    variable: Variable, sizes: Mapping[str, int], chunks: Mapping[str, int], gathering: bool
) -> tuple[int, ...]:
    locations = sizes["location"]
    chunk = {
        **sizes,
        "disease": 1,
        "location": batch_size(locations),
        "task": 1,
        "batch": 1,
        **chunks,
    }
    if gathering and _is_small(variable, sizes):
        chunk |= {"disease": diseases_together(locations), "location": locations}
    return tuple(min(chunk[dim], sizes[dim]) for dim in variable.dims)


def _is_small(variable: Variable, sizes: Mapping[str, int]) -> bool:
    values = math.prod(sizes[dim] for dim in variable.dims if dim not in ("disease", "location"))
    most = _SMALL_BY_LOCATION if "location" in variable.dims else _SMALL_BY_DISEASE
    return "disease" in variable.dims and "time" not in variable.dims and values <= most


def seal(path: Path) -> None:
    """Consolidate the metadata, without which xarray warns on opening. It never changes after."""
    with without_format_warnings():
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


def _shortened(texts: Array, width: int) -> Array:
    """Return the texts, with an ellipsis at the end of any that had to be cut."""
    if np.strings.str_len(texts).max(initial=0) <= width:
        return texts
    cut = [each if len(each) <= width else f"{each[: width - 1]}…" for each in texts.flat]
    return np.array(cut, "T").reshape(texts.shape)


def spelt(region: Region) -> dict[str, Any]:
    """Return a region as JSON can hold it."""
    return {dim: [at.start, at.stop] if isinstance(at, slice) else at for dim, at in region.items()}


def region_in(write: tuple[Any, ...]) -> Region:
    return {dim: slice(*at) if isinstance(at, list) else at for dim, at in write[1].items()}


def damaged(array: str, error: Exception) -> StoreError:
    return StoreError(
        f"{array}: a chunk is damaged ({error}). Run the command that wrote the store again, and "
        "it will be rewritten."
    )


class Layout(NamedTuple):
    dims: tuple[str, ...]
    shape: list[int]
    chunks: list[int]
    width: int | None
    """The characters of a text of fixed width."""


@functools.lru_cache(maxsize=1024)
def _layout_in(description: bytes) -> Layout:
    described = json.loads(description)
    chunks = described["chunk_grid"]["configuration"]["chunk_shape"]
    kind = described["data_type"]
    width = None if isinstance(kind, str) else kind["configuration"]["length_bytes"] // 4
    return Layout(tuple(described["dimension_names"]), described["shape"], chunks, width)


@functools.lru_cache(maxsize=1024)
def _metadata_in(description: bytes) -> Any:
    """Return zarr's reading of an array's description. Every task opens the same few arrays."""
    return zarr.Array.from_dict(StorePath(MemoryStore()), json.loads(description)).metadata


class Group:
    """The arrays of one group ('' for the root), addressed by dimension name."""

    def __init__(self, path: Path | str, name: str = "") -> None:
        self.folder = (Path(path) if isinstance(path, str) else path) / name
        self._holds_covariates = name in (COVARIATES, OUTSIDE)
        self._descriptions: dict[str, bytes] = {}
        self.written: list[Write] = []

    def __contains__(self, name: str) -> bool:
        return (self.folder / name / "zarr.json").is_file()

    def _description(self, name: str) -> bytes:
        if name not in self._descriptions:
            self._descriptions[name] = (self.folder / f"{name}/zarr.json").read_bytes()
        return self._descriptions[name]

    def array(self, name: str, *, empty_chunks: bool = False) -> Any:
        """Return zarr's array, which may write even its `empty_chunks`."""
        try:
            metadata = _metadata_in(self._description(name))
        except _UNSOUND as error:
            raise self._cannot_open(name, error) from None
        # `open_array` would parse the description anew, and ignores its `config`.
        config = {"write_empty_chunks": empty_chunks}
        return zarr.Array(zarr.AsyncArray(metadata, StorePath(self._store, name), config))  # type: ignore[call-overload]

    @functools.cached_property
    def _store(self) -> Any:
        return for_zarr(self.folder) if is_remote(self.folder) else LocalStore(self.folder)

    def layout(self, name: str) -> Layout:
        """Return an array's layout, which is quicker to find than the array is to open."""
        try:
            return _layout_in(self._description(name))
        except _UNSOUND as error:
            raise self._cannot_open(name, error) from None

    def _cannot_open(self, name: str, error: Exception) -> StoreError:
        return StoreError(
            f"{self.folder / name} cannot be opened ({error}). Check that the store is whole."
        )

    def dims(self, name: str) -> tuple[str, ...]:
        return self.layout(name).dims

    def index(self, name: str, region: Region) -> tuple[int | slice, ...]:
        return tuple(region.get(dim, slice(None)) for dim in self.dims(name))

    def filled(self, name: str, region: Region, given: Any) -> Array:
        """Return values as they are stored, in the shape of the region."""
        shape = np.broadcast_to(0, self.layout(name).shape)[self.index(name, region)].shape
        values = np.broadcast_to(encoded(given), shape)
        return values if values.dtype.kind == "T" else values.astype(float, copy=False)

    def keep_every_chunk(self, name: str) -> None:
        (self.folder / name / _EVERY_CHUNK).write_text("Even empty chunks are written.\n")

    def keeps_every_chunk(self, name: str) -> bool:
        if not (name in OF_TENSOR or self._holds_covariates):
            return False
        try:
            # Reading it keeps it from a purge of files that have not been used.
            return bool((self.folder / name / _EVERY_CHUNK).read_bytes())
        except OSError:
            return False

    def missing_chunks(self, name: str, region: Region) -> list[Path]:
        array = self.layout(name)
        places = []
        for at, size, chunk in zip(
            self.index(name, region), array.shape, array.chunks, strict=True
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
        return bool(self.missing_chunks(write[0], region_in(write)))

    def read(self, name: str, region: Region | None = None) -> Array:
        """Return a region of an array.

        Dimensions that `region` does not name are read whole. Dates come as days since 1970.
        """
        index = self.index(name, region or {})
        if self.keeps_every_chunk(name):
            for file in self.missing_chunks(name, region or {}):
                raise StoreError(f"{file} is lost. Run the command that wrote the store again.")
        try:
            values = np.asarray(self.array(name)[index])
        except Exception as error:
            raise damaged(str(self.folder / name), error) from error
        return encoded(values)

    def write(self, region: Region, **variables: Any) -> None:
        """Write whole chunks: two tasks that shared one would overwrite each other."""
        for name, given in variables.items():
            array = self.array(name, empty_chunks=self.keeps_every_chunk(name))
            index = self.index(name, region)
            values = stored = self.filled(name, region, given)
            if width := self.layout(name).width:
                values = _shortened(values, width)
                stored = values.astype(f"U{width}")
            try:
                array[index] = stored if stored.shape else stored.item()
            except OSError as error:
                raise cannot_write(self.folder / name, error) from None
            self.written.append((name, spelt(region), checksum(values)))

    def holds(self, written: Iterable[Write]) -> bool:
        """Return whether earlier writes can still be read back unchanged."""
        try:
            return all(each[2] == checksum(self.read(each[0], region_in(each))) for each in written)
        except StoreError:
            return False
