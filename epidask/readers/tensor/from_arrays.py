"""Tensors that are already arrays: epidask's own, and users' zarr, NetCDF or xarray data."""

import json
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import xarray as xr

from epidask.errors import InputError
from epidask.measure import KINDS, Measure
from epidask.numerics.arrays import Array
from epidask.places import place
from epidask.readers import vocabulary as known
from epidask.readers.cells import cumulative_counts
from epidask.readers.cells.dates import DateProblem, check_strays, check_year
from epidask.readers.covariates.joining import of_store, throughout
from epidask.readers.covariates.resampling import Covariate, usual_name
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions, check_cells
from epidask.readers.table.measures import proposed_kind
from epidask.readers.tensor.folding import folded
from epidask.store import labels
from epidask.store.covariates import POPULATION
from epidask.store.opening import (
    check_counts,
    is_zarr,
    is_zipped_zarr,
    open_dataset,
    with_stored_covariates,
)
from epidask.store.root import own_attrs
from epidask.store.schema import COVARIATES, DENOMINATOR, EXTRAS, OWN_ATTRIBUTES, SERIES
from epidask.store.survey import INTEGER_FILLS
from epidask.store.tensor import axis_of, batches
from epidask.timeaxis import DAY, STEP_DAYS, TimeAxis, infer_frequency
from epidask.wording import listed

# Small foreign tensors are read once, whatever their chunks; large ones slice by slice.
_LOAD_BYTES = 2**28
# The kind of counts is told from so many series, read in runs of locations.
_SAMPLED = 1024
_SAMPLED_AT_ONCE = 128


def holds_arrays(path: Path) -> bool:
    if path.is_dir():
        return is_zarr(path)
    try:
        with path.open("rb") as file:
            is_netcdf = file.read(4) in (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
        return is_netcdf or is_zipped_zarr(path)
    except (OSError, BadZipFile):
        return False


def _series(
    data: xr.Dataset, source: str, options: ReadOptions, notes: Notes
) -> dict[str, list[str]]:
    """Return the variable of each outcome; or of the cases, one for each disease."""
    beside = ["revisions", *options.covariate, *filter(usual_name, map(str, data.data_vars))]
    most = max(
        (each.ndim for name, each in data.data_vars.items() if name not in beside),
        default=max((each.ndim for each in data.data_vars.values()), default=0),
    )
    names = [
        str(name) for name, each in data.data_vars.items() if each.ndim == most or name in SERIES
    ]
    given = {
        "cases": options.value,
        "deaths": options.deaths,
        "recovered": options.recovered,
        DENOMINATOR: options.denominator,
    }
    chosen = {outcome: [outcome] for outcome in SERIES if outcome in names}
    chosen |= {outcome: [name] for outcome, name in given.items() if name}
    if "cases" not in chosen:
        others = [
            name
            for name in names
            if [name] not in chosen.values()
            and not usual_name(name)
            and name not in options.covariate
        ]
        likely = [name for name in names if known.outcome_of(name) == "cases"] or others or names
        has_diseases = any(known.has(str(dim), known.DISEASE) for dim in data.dims)
        are_alike = len({frozenset(data[name].dims) for name in likely}) == 1
        is_plain = len(likely) == 1 or (are_alike and not has_diseases and not chosen)
        chosen["cases"] = likely if is_plain else [""]
        if chosen["cases"][1:]:
            notes.add(
                source, f"each variable is a disease: {listed(likely, 6)} (--value takes one)"
            )
    if not {name for each in chosen.values() for name in each} <= set(data.data_vars):
        raise InputError(
            f"{source}: cannot tell which of {listed(data.data_vars)} holds the counts. Call it "
            "'cases', or name it with `epidask ingest --value`."
        )
    return chosen


def _sample(counts: xr.Variable) -> Array:
    """Return (series, time) values from all over (disease, location, time) counts.

    Only series that change tell anything, so the search goes on through a masked grid.
    """
    pieces = list(product(range(counts.shape[0]), batches(counts.shape[1], _SAMPLED_AT_ONCE)))
    found = [np.empty((0, counts.shape[2]))]
    for at in np.random.default_rng(0).permutation(len(pieces)):
        found.append(cumulative_counts.changing(counts[pieces[at]].values.astype(float)))
        if sum(map(len, found)) >= _SAMPLED:
            break
    return np.concatenate(found)


def _of_all_diseases(
    variables: xr.Dataset, tensor: xr.Dataset, options: ReadOptions, source: str
) -> dict[Any, Any]:
    """Return the attributes that the diseases' variables share. They must be of one kind."""
    each_has = tensor.sizes["disease"] // len(variables)
    kinds: dict[str, bool | None] = {}
    measures = set()
    for at, (name, variable) in enumerate(variables.items()):
        measures.add(_measure(variable, options.measure, source).kind)
        if "counts" in variable.attrs:
            kinds[str(name)] = variable.attrs["counts"] == "cumulative"
        elif options.cumulative is None:
            own = _sample(tensor["cases"].variable[at * each_has : (at + 1) * each_has])
            kinds[str(name)] = cumulative_counts.evidently_cumulative(own[None])
    if len(measures) > 1:
        raise InputError(
            f"{source}: the variables mix {' and '.join(sorted(measures))} values. Take one with "
            "--value, or say what all of them are with --measure."
        )
    if options.cumulative is None:
        new = listed(name for name, is_cumulative in kinds.items() if is_cumulative is False)
        cumulative_counts.check_one_kind(kinds.values(), f"{source}: some variables ({new})")
    stated = [each.attrs["counts"] for each in variables.values() if "counts" in each.attrs]
    return tensor["cases"].attrs | ({"counts": stated[0]} if stated else {})


def _folded(data: xr.Dataset, source: str, options: ReadOptions, notes: Notes) -> xr.Dataset:
    """Return the data under epidask's names, with whatever else describes its diseases and
    locations.
    """
    data = data.drop_vars([name for name in data.data_vars if str(name).startswith("true_")])
    if "epidask_format" not in data.attrs and "reading" not in data.attrs:
        taken = set(OWN_ATTRIBUTES) - {"frequency", "vintages", "total_label"}
        data = data.drop_attrs(deep=False).assign_attrs(
            {f"source_{name}" if name in taken else name: each for name, each in data.attrs.items()}
        )
    series = _series(data, source, options, notes)
    tensor = folded(data, series, options, source, notes)
    if series["cases"][1:]:
        tensor["cases"].attrs = _of_all_diseases(data[series["cases"]], tensor, options, source)
    sizes = [
        name
        for name, each in tensor.coords.items()
        if each.dims == ("location",) and each.dtype.kind in "fiu"
        if name == options.population or known.names_populations(str(name))
    ]
    if sizes and "population" not in tensor:
        tensor = tensor.rename({sizes[0]: "population"})
    for extra in (each for each in EXTRAS if each.name in tensor.coords):
        is_ours = tensor[extra.name].dims == extra.dims
        tensor = (
            tensor.reset_coords(extra.name)
            if is_ours
            else labels.renamed(tensor, {extra.name: f"source_{extra.name}"})
        )
    names = {name: labels.storable(name, tensor.variables) for name in labels.labels_of(tensor)}
    names = {old: new for old, new in names.items() if old != new}
    for old, new in names.items():
        notes.add(source, f"{old!r} is called {new!r}, as a store cannot hold its name")
    return labels.renamed(tensor, names)


def _standard_dates(data: xr.Dataset, source: str, notes: Notes) -> xr.Dataset:
    """Return the data with the dates of a model's calendar, such as noleap, as ordinary ones."""
    times = data["time"].values
    if (calendar := getattr(times[0], "calendar", None)) is None:
        return data
    gaps = np.array([gap.days for gap in np.diff(times)], int)
    monthly = gaps.size > 0 and gaps.min() >= 28 and (gaps % 7).any()
    if calendar == "360_day" and not monthly:
        raise InputError(
            f"{source}: the calendar is 360_day, whose days are no real dates. Convert it with "
            "xarray's convert_calendar."
        )
    try:
        days = np.array(
            [f"{t.year:04}-{t.month:02}-{1 if monthly else t.day:02}" for t in times], "M8[D]"
        )
    except ValueError as error:
        raise InputError(
            f"{source}: the calendar is {calendar} ({error}). Convert it with xarray's "
            "convert_calendar."
        ) from None
    if gaps.size and not (gaps % 7).any():
        even = days[0] + np.cumsum([0, *gaps]) * DAY
        if drift := np.abs((even - days).astype(int)).max():
            notes.doubt(
                source,
                f"the calendar is {calendar}; its weeks are kept seven days apart, which moves "
                f"dates by up to {drift} days",
            )
        days = even
    return data.assign_coords(time=days.astype("M8[s]"))


def _without_default_fill(data: xr.Dataset, source: str, notes: Notes) -> xr.Dataset:
    """Return the data with NaN for NetCDF's huge default fill, which xarray leaves as it is."""
    for name in (name for name in SERIES if name in data):
        values = data[name]
        if (
            unwritten := (abs(values) > 1e36) & np.isfinite(values) | values.isin(INTEGER_FILLS)
        ).any():
            data[name] = values.where(~unwritten).assign_attrs(values.attrs)
            notes.add(
                source,
                f"{int(unwritten.sum()):,} {name} hold NetCDF's default fill, and are missing",
            )
    return data


def _days(data: xr.Dataset, source: str) -> Array:
    """Return the day of each time, held to the checks that a table's dates are."""
    if data["time"].dtype.kind != "M":
        raise InputError(f"{source}: `time` must hold dates. Give it a datetime64 coordinate.")
    days = data["time"].values.astype("M8[D]")
    try:
        for at in np.flatnonzero(np.isnat(days))[:1]:
            raise DateProblem(at, "is missing. Fill in the date, or drop that step.")
        # A simulation of ours may be longer than the years that others can store.
        if "epidask_format" not in data.attrs:
            for at in (days.argmin(), days.argmax()):
                check_year(int(days[at].astype("M8[Y]").astype(int)) + 1970, int(at))
            check_strays(days)
    except DateProblem as problem:
        raise InputError(
            f"{source}: time[{problem.index}], {days[problem.index]}, {problem}"
        ) from None
    if np.unique(days).size < days.size:
        raise InputError(f"{source}: `time` repeats a day. Sum it to days with xarray's resample.")
    return np.asarray(days)


def _in_order(covariate: Covariate) -> Covariate:
    """Return the covariate with its dates in order."""
    if covariate.days is None or (np.diff(covariate.days).astype(int) > 0).all():
        return covariate
    order = np.argsort(covariate.days)
    return replace(covariate, days=covariate.days[order], values=covariate.values[..., order])


def _regular(data: xr.Dataset, source: str, notes: Notes) -> xr.Dataset:
    given = data["time"].values
    data = _standard_dates(data, source, notes)
    days = _days(data, source)
    notes.covariates = [
        _in_order(
            replace(each, days=days)
            if each.days is not None and np.array_equal(each.days.astype(str), given.astype(str))
            else each
        )
        for each in notes.covariates
    ]
    stated = str(data.attrs.get("frequency"))
    frequency = (
        stated
        if stated in STEP_DAYS
        and (
            days.size == 1
            or (
                "epidask_format" in data.attrs
                and np.array_equal(TimeAxis.spanning(days, stated).dates, days)
            )
        )
        else infer_frequency(days)
    )
    axis = TimeAxis.spanning(days, frequency)
    data = data.assign_coords(time=axis.date_of(axis.step_of(days)).astype("M8[s]"))
    if axis.length > days.size:
        check_cells(data["cases"].size // days.size * axis.length, source)
        say = notes.doubt if days.size < axis.length / 2 else notes.add
        say(
            source,
            f"{axis.length - days.size:,} of {axis.length:,} {frequency} steps have no report, and "
            "stay missing",
        )
        data = data.reindex(time=axis.dates.astype("M8[s]"))
    elif (np.diff(days).astype(int) < 0).any():
        data = data.sortby("time")
    return data.assign_attrs(frequency=frequency)


def _measure(variable: xr.DataArray, given: str | None, source: str) -> Measure:
    """Return the measure from `--measure`, the attribute `measure`, or else the attribute
    `units`.
    """
    name = str(variable.name)
    stated = Measure.of(variable.attrs, name)
    by_units = proposed_kind(str(variable.attrs.get("units", ""))) or "count"
    kind = given or variable.attrs.get("measure") or by_units.replace("proportion", "rate")
    if kind not in KINDS:
        raise InputError(f"{source}: {name} has measure={kind!r}. Set one of {listed(KINDS)}.")
    return stated if kind == stated.kind else Measure.of({"measure": kind}, name)


def as_dataset(given: xr.Dataset | xr.DataArray) -> xr.Dataset:
    return given.to_dataset(name="cases") if isinstance(given, xr.DataArray) else given


def _stored_covariates(data: xr.Dataset, source: str, notes: Notes) -> list[Covariate]:
    """Return the covariates of the store of ours that the data is the root of, or is taken from."""
    names = (
        json.loads(data.attrs.get(COVARIATES, "[]"))
        if "reading" in data.attrs or "epidask_format" in data.attrs
        else []
    )
    if not names:
        return []
    store = place(data.encoding.get("source", ""))
    if COVARIATES in (own_attrs(store) or {}):
        return of_store(with_stored_covariates(open_dataset(store), store), str(store))
    if lost := [name for name in names if name not in data.data_vars]:
        notes.doubt(
            source,
            f"the covariates {listed(lost)} stayed behind in the store that this was taken from; "
            "give that store's path, or add them as variables",
        )
    return []


def as_tensor(
    given: Path | xr.Dataset | xr.DataArray, options: ReadOptions, notes: Notes
) -> xr.Dataset:
    """Return the data under epidask's names and on a regular axis, unread where it is large.

    Its covariates go to `notes`.
    """
    met = len(notes.covariates)
    if isinstance(given, xr.Dataset | xr.DataArray):
        source = "the xarray data"
        data = as_dataset(given)
    else:
        check_counts(given)
        source = str(given)
        data = open_dataset(given)
        data.encoding["source"] = str(given)
    notes.covariates += _stored_covariates(data, source, notes)
    data = _regular(_folded(data, source, options, notes), source, notes)
    if POPULATION in data and not any(each.name == POPULATION for each in notes.covariates[met:]):
        notes.covariates.insert(met, throughout(data, POPULATION))
    if "epidask_format" not in data.attrs and data.nbytes < _LOAD_BYTES:
        data = _without_default_fill(data.compute().drop_encoding(), source, notes)
    axis = axis_of(data)
    for outcome in (name for name in SERIES if name in data):
        measure = _measure(data[outcome], options.measure if outcome == "cases" else None, source)
        data[outcome] = data[outcome].assign_attrs(measure.attrs)
        kind = data[outcome].attrs.get("counts")
        if kind is None and (measure.kind in ("percent", "level") or outcome == DENOMINATOR):
            kind = "new"
        if options.cumulative is not None:
            kind = "cumulative" if options.cumulative else "new"
        elif kind is None:
            sample = _sample(data[outcome].variable)[None]
            if not options.year_to_date and cumulative_counts.restarts_yearly(
                sample, axis.dates, axis.frequency
            ):
                notes.doubt(
                    source,
                    f"the {outcome} start anew each year; if they are counts for the year to "
                    "date, give --year-to-date",
                )
            kind, why = cumulative_counts.kind_of_counts(
                sample, None, f"{source}: the {outcome}", notes
            )
            notes.add(
                source, f"{outcome} taken as {kind}: {why} (the attribute `counts` overrides)"
            )
        elif kind not in ("new", "cumulative"):
            raise InputError(f"{source}: {outcome} has counts={kind!r}. Set 'new' or 'cumulative'.")
        data[outcome] = data[outcome].assign_attrs(counts=kind)
    return data
