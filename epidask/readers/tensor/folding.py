"""Arrays of any dimensions as disease, location and time, without reading them."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, cast

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from epidask.errors import InputError
from epidask.numerics.arrays import Array
from epidask.readers import vocabulary as known
from epidask.readers.cells.dates import is_year
from epidask.readers.covariates.resampling import Covariate, name_of, usual_name
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions
from epidask.readers.table.records import UNNAMED
from epidask.store import labels
from epidask.store.covariates import POPULATION
from epidask.store.schema import DLT, SERIES
from epidask.wording import listed

_TIMES = known.DATE | known.WEEK | known.MONTH
_PLACES = (
    known.ALL_PLACES | known.GRID | {"fips", "geoid", "nuts", "zip", "iso3", "station", "cell"}
)


_ZONE = re.compile(r":\d\d(\.\d*)? ?(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?$")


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
    """Return the dimensions that make the time, the location and the disease; and the
    further ones.
    """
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


def _local_times(data: xr.Dataset, dim: str) -> Array:
    """Return the times by the source's own clock, so that its midnight stays on its own day."""
    if getattr(index := data.indexes.get(dim), "tz", None):
        return np.asarray(cast(Any, index).tz_localize(None))
    # xarray reads 'days since 2020-01-01 00:00 +09:00' as universal time.
    units = str(data[dim].encoding.get("units", ""))
    if data[dim].dtype.kind == "M" and (zone := _ZONE.search(units)):
        minutes = 60 * int(zone["hours"]) + int(zone["minutes"] or 0)
        return np.asarray(data[dim].values + np.timedelta64(int(f"{zone['sign']}{minutes}"), "m"))
    return data[dim].values


def stratum_name(disease: str, strata: Mapping[str, str]) -> str:
    """Return the name of a disease's stratum, such as 'measles, age 0-4'."""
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


def _rows(labels: Array, sizes: Mapping[str, int], own: Sequence[str]) -> dict[str, int] | None:
    """Return each label's place among the combinations of its `own` dimensions."""
    if not own:
        return None
    places = dict(
        zip(sizes, np.unravel_index(np.arange(labels.size), tuple(sizes.values())), strict=True)
    )
    rows = np.ravel_multi_index([places[dim] for dim in own], [sizes[dim] for dim in own])
    return dict(zip(labels.tolist(), rows.tolist(), strict=True))


def _covariate(
    data: xr.Dataset, name: str, tensor: xr.Dataset, roles: Mapping[str, list[str]], source: str
) -> Covariate | None:
    """Return a variable as a covariate, unless it has a dimension that is none of the tensor's."""
    variable = data[name]
    all_strata = [*roles["disease"], *roles["further"]]
    strata, places = (
        [dim for dim in dims if dim in variable.dims] for dims in (all_strata, roles["location"])
    )
    times = [str(dim) for dim in variable.dims if dim not in (*strata, *places)]
    if variable.dtype.kind not in "fiub" or times[1:]:
        return None
    days = frequency = None
    if not times:
        variable = variable.expand_dims("time")
    elif times == roles["time"]:
        days = tensor["time"].values
    elif data[times[0]].dtype.kind == "M":
        days = _local_times(data, times[0]).astype("M8[D]")
    elif known.has(times[0], known.YEAR) and all(map(is_year, map(str, data[times[0]].values))):
        days, frequency = (
            data[times[0]].values.astype(str).astype("M8[Y]").astype("M8[D]"),
            "yearly",
        )
    else:
        return None
    values = _variable([variable], strata, places, next(iter(times), "time"))
    values = values[tuple(slice(None) if dims else 0 for dims in (strata, places, times))]
    # The diseases may be variables, and then they are the first of the strata.
    of_strata = {dim: data.sizes[dim] for dim in all_strata}
    of_strata = {"": tensor.sizes["disease"] // math.prod(of_strata.values())} | of_strata
    of_places = {dim: data.sizes[dim] for dim in roles["location"]}
    return Covariate(
        name_of(name),
        source,
        "beside the cases" if times in ([], roles["time"]) else "further table",
        values,
        _rows(tensor["disease"].values, of_strata, strata),
        _rows(tensor["location"].values, of_places, places),
        days,
        frequency,
    )


def folded(
    data: xr.Dataset,
    series: Mapping[str, Sequence[str]],
    options: ReadOptions,
    source: str,
    notes: Notes,
) -> xr.Dataset:
    """Return the data by disease, location and time.

    `series` names the variable of each outcome, or one for each disease.
    """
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
        "time": _local_times(data, time),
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
    for name in (each for each in options.covariate if each not in data.variables):
        raise InputError(
            f"{source} has no variable {name!r}. Choose --covariate from {listed(data.variables)}."
        )
    left = []
    for key, variable in data.variables.items():
        name = str(key)
        dims = [as_base.get(str(dim), str(dim)) for dim in variable.dims]
        role = next((role for role, of in sizes.items() if dims and set(dims) <= set(of)), None)
        is_index = name in data.dims and (role not in several or name in as_base)
        if name in used or is_index or (name in DLT and not dims):
            continue
        is_revisions = name == "revisions" and variable.dims[:2] == DLT[:2] and not several
        # What lies along one dimension is a label, and is a covariate only by its name.
        is_label = not dims or role in ("disease", "location") or name in data.coords
        covariate = None
        is_wanted = name in options.covariate or usual_name(name) not in (None, name, POPULATION)
        if dims and not is_revisions and (is_wanted or not (is_label or name in data.dims)):
            covariate = _covariate(data, name, tensor, roles, source)
        if covariate:
            notes.covariates.append(covariate)
        if is_revisions:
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
        elif name not in data.dims and not covariate:
            left.append(name)
    if left:
        notes.add(source, f"variables not kept: {listed(left, 6)}")
    return tensor.drop_vars([name for name in SERIES if name in tensor.coords])
