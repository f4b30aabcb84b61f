"""Arrays of any dimensions as disease, location and time, without reading them."""

import json
import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from epidask.errors import InputError
from epidask.numerics.arrays import Array
from epidask.readers import vocabulary as known
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions
from epidask.readers.table.reading import UNNAMED
from epidask.store import labels
from epidask.store.schema import DLT, SERIES
from epidask.wording import listed

_TIMES = known.DATE | known.WEEK | known.MONTH
_PLACES = (
    known.ALL_PLACES | known.GRID | {"fips", "geoid", "nuts", "zip", "iso3", "station", "cell"}
)


class _Folded(BackendArray):
    """(disease, location, time), of `parts` whose dimensions are (*strata, *places, time)."""

    def __init__(self, parts: Sequence[xr.Variable], strata: int) -> None:
        self.parts = parts
        self.strata = (len(parts), *parts[0].shape[:strata])
        self.places = parts[0].shape[strata:-1]
        self.shape = (math.prod(self.strata), math.prod(self.places), parts[0].shape[-1])
        self.dtype = np.result_type(*(part.dtype for part in parts))

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        diseases, locations, steps = (
            np.arange(size)[at] for size, at in zip(self.shape, key, strict=True)
        )
        out = np.empty((diseases.size, locations.size, steps.size), self.dtype)
        if out.size:
            # Of a grid, the rows that hold these cells are read.
            row = math.prod(self.places[1:])
            rows = slice(locations.min() // row, locations.max() // row + 1)
            span = slice(steps.min(), steps.max() + 1)
            wanted = np.ix_(locations.ravel() - rows.start * row, steps.ravel() - span.start)
            for at, disease in enumerate(diseases.ravel()):
                part, *stratum = map(int, np.unravel_index(disease, self.strata))
                values = self.parts[part][(*stratum, *[rows] * bool(self.places), ..., span)].values
                out[at] = values.reshape(-1, values.shape[-1])[wanted]
        return out.reshape(diseases.shape + locations.shape + steps.shape)


def _roles(
    data: xr.Dataset, counts: xr.DataArray, options: ReadOptions, source: str
) -> dict[str, list[str]]:
    """The dimensions that make the time, the location and the disease; and the further ones."""
    free = [str(dim) for dim in counts.dims]
    for role in DLT:
        for dim in (getattr(options, role) or role).split(","):
            if dim not in (*free, role):
                raise InputError(f"{source} has no dimension {dim!r}. Choose from {listed(free)}.")
    for dim in (each for each in options.by if each not in free):
        raise InputError(f"{source} has no dimension {dim!r}. Choose --by from {listed(free)}.")
    roles = {
        role: [dim for dim in (getattr(options, role) or role).split(",") if dim in free]
        for role in DLT
    }
    free = [dim for dim in free if not any(dim in taken for taken in (*roles.values(), options.by))]
    guesses = {
        "time": [dim for dim in free if dim in data.coords and _is_dates(data[dim].values)]
        or [dim for dim in free if known.has(dim, _TIMES)],
        "disease": [dim for dim in free if known.has(dim, known.DISEASE)][:1],
        "location": [dim for dim in free if known.has(dim, _PLACES)],
    }
    for role, guess in guesses.items():
        roles[role] = roles[role] or [dim for dim in guess if dim in free]
        free = [dim for dim in free if dim not in roles[role]]
    if len(roles["time"]) != 1:
        raise InputError(
            f"{source}: the dimensions are {listed(counts.dims)}, and one of them must be the "
            "time. Name it with --time."
        )
    return roles | {
        "further": [dim for dim in map(str, counts.dims) if dim in (*free, *options.by)]
    }


def _is_dates(values: Array) -> bool:
    return values.dtype.kind == "M" or (values.size > 0 and hasattr(values[0], "calendar"))


def _texts(values: Array, dim: str, source: str) -> list[str]:
    # NumPy prints a single-precision number without the digits that Python would add.
    texts = [each.decode() if isinstance(each, bytes) else str(each) for each in values]
    if len(set(texts)) < len(texts):
        repeated = sorted({text for text in texts if texts.count(text) > 1})
        raise InputError(f"{source}: {dim} repeats {listed(repeated)}. Merge or rename them.")
    return texts


def stratum_name(disease: str, strata: Mapping[str, str]) -> str:
    """Such as 'measles, age 0-4'."""
    named = [] if disease == UNNAMED["disease"] and strata else [disease]
    return ", ".join([*named, *(f"{dim} {label}" for dim, label in strata.items())])


def _variable(
    parts: Sequence[xr.DataArray], strata: list[str], places: list[str], time: str
) -> xr.Variable:
    ordered = [part.variable.transpose(*strata, *places, time) for part in parts]
    if len(parts) == len(strata) == len(places) == 1:
        values = parts[0].transpose(*strata, *places, time).drop_vars(list(parts[0].coords))
        return values.rename(dict(zip(values.dims, DLT, strict=True))).variable
    chunks = parts[0].encoding.get("preferred_chunks", {})
    encoding = {
        role: math.prod(chunks.get(dim, 1) for dim in dims)
        for role, dims in zip(DLT, (strata, places, [time]), strict=True)
    }
    lazy = indexing.LazilyIndexedArray(_Folded(ordered, len(strata)))
    return xr.Variable(DLT, lazy, parts[0].attrs, {"preferred_chunks": encoding})


def folded(
    data: xr.Dataset,
    series: Mapping[str, Sequence[str]],
    options: ReadOptions,
    source: str,
    notes: Notes,
) -> xr.Dataset:
    """`series` names the variable of each outcome, or one for each disease."""
    counts = data[series["cases"][0]]
    for name in (name for names in series.values() for name in names):
        if (
            set(data[name].dims) != set(counts.dims)
            or data[name].dtype.kind not in "fiu"
            or not data[name].size
        ):
            raise InputError(f"{source}: {name} must be numbers by {listed(counts.dims)}.")
    data = data.assign_coords(
        {dim: data[dim].values for dim in counts.dims if dim not in data.coords}
    )
    roles = _roles(data, counts, options, source)
    (time,), places, further = roles["time"], roles["location"], roles["further"]
    strata = [*roles["disease"], *further]
    texts = {dim: _texts(data[dim].values, dim, source) for dim in (*strata, *places)}

    def only(role: str) -> list[str]:
        stated = str(data[role].item()) if role in data.coords and not data[role].ndim else None
        return [getattr(options, f"{role}_name") or stated or UNNAMED[role]]

    diseases = list(series["cases"]) if series["cases"][1:] else only("disease")
    diseases = texts[roles["disease"][0]] if roles["disease"] else diseases
    combinations = list(product(diseases, *(texts[dim] for dim in further)))
    cells = [", ".join(each) for each in product(*(texts[dim] for dim in places))]
    coords: dict[str, Any] = {
        "disease": np.array(
            [
                stratum_name(each[0], dict(zip(further, each[1:], strict=True)))
                for each in combinations
            ],
            object,
        ),
        "location": np.array(cells if places else only("location"), object),
        "time": data[time].values,
    }
    tensor = xr.Dataset(
        {
            outcome: _variable([data[name] for name in names], strata, places, time)
            for outcome, names in series.items()
        },
        coords,
        data.attrs,
    )

    sizes = {
        "disease": {labels.BASE: len(diseases)} | {dim: data.sizes[dim] for dim in further},
        "location": {dim: data.sizes[dim] for dim in places},
        "time": {time: data.sizes[time]},
    }
    several = {role: list(of) for role, of in sizes.items() if len(of) > 1}
    if further:
        tensor.coords[labels.BASE] = "disease", np.array([each[0] for each in combinations], object)
        said = f"each {' and '.join(further)} is fitted apart, as a disease is"
        notes.add(source, said + ("" if places else " (if they are places, give --location)"))
    if several:
        tensor.attrs[labels.FOLDED] = json.dumps(several)
    used = {name for names in series.values() for name in names}
    as_base = dict.fromkeys(roles["disease"], labels.BASE)
    left = []
    for key, variable in data.variables.items():
        name = str(key)
        dims = [as_base.get(str(dim), str(dim)) for dim in variable.dims]
        role = next((role for role, of in sizes.items() if dims and set(dims) <= set(of)), None)
        is_index = name in data.dims and (role not in several or name in as_base)
        if name in used or is_index or (name in DLT and not dims):
            continue
        if name == "revisions" and variable.dims[:2] == DLT[:2] and not several:
            tensor[name] = variable
        elif role:
            spread = (
                xr.Variable(dims, variable.values).set_dims(sizes[role]).transpose(*sizes[role])
            )
            along = (
                {labels.OF: dims[0]}
                if role in several and len(dims) == 1 and name not in data.dims
                else {}
            )
            tensor.coords[name] = role, spread.values.ravel(), variable.attrs | along
        elif not dims:
            tensor.attrs.setdefault(str(name), labels.plain(variable.values))
        elif name not in data.dims:
            left.append(name)
    if left:
        notes.add(source, f"variables not kept: {listed(left, 6)}")
    return tensor.drop_vars([name for name in SERIES if name in tensor.coords])
