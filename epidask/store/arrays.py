"""Creating, writing and reading the arrays of a group, in forms that plain xarray decodes."""

import base64
import struct
import warnings
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec

from epidask.errors import EpidaskError, StoreError
from epidask.numerics.arrays import Array
from epidask.store.schema import BATCH, COORDINATES, Variable
from epidask.store.staging import cannot_write

Region = Mapping[str, int | slice]
_DATE_ATTRS = {"units": "days since 1970-01-01", "calendar": "proleptic_gregorian"}
# How xarray writes a floating-point _FillValue under format 3.
_NAN_FILL = base64.standard_b64encode(struct.pack("<d", np.nan)).decode()
_CHUNKS = {"disease": 1, "location": BATCH, "task": 1}


def _encoded(values: Any) -> Array:
    values = np.asarray(values)
    if values.dtype.kind == "M":
        return np.where(np.isnat(values), np.nan, values.astype("M8[D]").astype(float))
    return values.astype(np.dtypes.StringDType()) if values.dtype.kind in "OUT" else values


def create_root(path: Path, attrs: Mapping[str, Any]) -> None:
    zarr.create_group(path, zarr_format=3, attributes=dict(attrs))


def set_attrs(path: Path, **attrs: Any) -> None:
    zarr.open_group(path, mode="r+", use_consolidated=False).attrs.update(attrs)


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
    node = zarr.open_group(path, path=group, mode="a", use_consolidated=False)
    variables, meanings = list(variables), {**COORDINATES, **(dimensions or {})}
    sizes = {dim: len(values) for dim, values in coords.items()}
    for dim in dict.fromkeys(dim for variable in variables for dim in variable.dims):
        if dim not in node:
            values = _encoded(coords[dim])
            dated = np.asarray(coords[dim]).dtype.kind == "M"
            node.create_array(
                dim,
                shape=values.shape,
                chunks=values.shape,
                dtype=str if values.dtype.kind == "T" else "int64" if dated else values.dtype,
                dimension_names=[dim],
                attributes={"long_name": meanings[dim], **(_DATE_ATTRS if dated else {})},
            )[:] = values
    chunk = {**sizes, **_CHUNKS, **(chunks or {})}
    for variable in variables:
        described: dict[str, Any] = {"long_name": variable.long_name}
        described |= {"units": variable.units} if variable.units else {}
        described |= _DATE_ATTRS if variable.kind == "date" else {}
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
        zarr.consolidate_metadata(path)


def checksum(values: Array) -> int:
    if values.dtype.kind == "T":
        return zlib.crc32("\0".join(values.ravel().tolist()).encode())
    return zlib.crc32(np.where(np.isnan(values), np.nan, values + 0.0).tobytes())


class Group:
    """The arrays of one group ('' for the root), addressed by dimension name."""

    def __init__(self, path: Path | str, name: str = "") -> None:
        self.folder = Path(path) / name
        self._arrays: dict[str, Any] = {}
        self.written: list[tuple[str, dict[str, Any], int]] = []
        """Each write's variable, region (slices as pairs) and checksum."""

    def __contains__(self, name: str) -> bool:
        return (self.folder / name / "zarr.json").is_file()

    def array(self, name: str) -> Any:
        if name not in self._arrays:
            try:
                self._arrays[name] = zarr.open_array(self.folder / name, mode="r+", zarr_format=3)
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

    def read(self, name: str, region: Region | None = None) -> Array:
        """Dimensions that `region` does not name are read whole. Dates come as days since 1970."""
        index = self._index(name, region or {})
        try:
            values = np.asarray(self.array(name)[index])
        except Exception as error:
            raise StoreError(
                f"{self.folder / name}: a chunk is damaged ({error}). Run the command that wrote "
                "the store again, and it will be rewritten."
            ) from error
        return _encoded(values)

    def write(self, region: Region, **variables: Any) -> None:
        """Write whole chunks: two tasks that shared one would overwrite each other."""
        for name, given in variables.items():
            array, index = self.array(name), self._index(name, region)
            shape = np.broadcast_to(0, array.shape)[index].shape
            values = np.broadcast_to(_encoded(given), shape)
            values = values if values.dtype.kind == "T" else values.astype(float)
            try:
                array[index] = values if shape else values.item()
            except OSError as error:
                raise cannot_write(self.folder / name, error) from None
            plain = {
                d: [at.start, at.stop] if isinstance(at, slice) else at for d, at in region.items()
            }
            self.written.append((name, plain, checksum(values)))

    def holds(self, written: Iterable[tuple[str, Mapping[str, Any], int]]) -> bool:
        """Whether earlier writes can still be read back unchanged."""
        try:
            return all(
                expected
                == checksum(
                    self.read(
                        name,
                        {d: slice(*at) if isinstance(at, list) else at for d, at in region.items()},
                    )
                )
                for name, region, expected in written
            )
        except EpidaskError:
            return False
