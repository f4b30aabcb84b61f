"""Tensors that are already arrays: epidask's own, and users' zarr, NetCDF or xarray data."""

from pathlib import Path

import numpy as np
import xarray as xr

from epidask.errors import InputError
from epidask.measure import KINDS, Measure
from epidask.readers import vocabulary as known
from epidask.readers.cells import cumulative_counts
from epidask.readers.columns.measures import proposed_kind
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions, check_cells
from epidask.readers.table.reading import UNNAMED
from epidask.store.opening import check_counts, is_zarr, open_dataset
from epidask.store.schema import DENOMINATOR, EXTRAS, SERIES
from epidask.store.survey import INTEGER_FILLS
from epidask.timeaxis import DAY, STEP_DAYS, TimeAxis, infer_frequency
from epidask.wording import listed

_DIMENSIONS = {
    "time": known.DATE | known.WEEK | known.MONTH,
    "location": frozenset().union(*known.PLACES),
    "disease": known.DISEASE,
}
# Small foreign tensors are read once, whatever their chunks; large ones slice by slice.
_LOAD_BYTES = 2**28


def holds_arrays(path: Path) -> bool:
    if path.is_dir():
        return is_zarr(path)
    try:
        with path.open("rb") as file:
            return file.read(4) in (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
    except OSError:
        return False


def _outcomes(data: xr.Dataset, source: str, options: ReadOptions, notes: Notes) -> xr.Dataset:
    names = [str(name) for name in data.data_vars]
    chosen = {outcome: outcome for outcome in SERIES if outcome in names}
    given = {
        "cases": options.value,
        "deaths": options.deaths,
        "recovered": options.recovered,
        DENOMINATOR: options.denominator,
    }
    chosen |= {outcome: name for outcome, name in given.items() if name}
    if "cases" not in chosen:
        likely = [name for name in names if known.outcome_of(name) == "cases"] or names
        chosen["cases"] = likely[0] if len(likely) == 1 else ""
    if not set(chosen.values()) <= set(names):
        raise InputError(
            f"{source}: cannot tell which of {listed(names)} holds the counts. Call it 'cases', or "
            "name it with `epidask ingest --value`."
        )
    sizes = [name for name in names if name == options.population or known.names_populations(name)]
    if sizes and data[sizes[0]].ndim == 1:
        chosen["population"] = sizes[0]
    chosen |= {
        each.name: each.name
        for each in EXTRAS
        if each.name in names and data[each.name].dims == each.dims
    }
    if left := [
        name for name in names if name not in chosen.values() and not name.startswith("true_")
    ]:
        notes.add(source, f"variables not kept: {listed(left, 6)}")
    return xr.Dataset({kept: data[name] for kept, name in chosen.items()}, attrs=data.attrs)


def _dimensions(data: xr.Dataset, source: str, options: ReadOptions) -> xr.Dataset:
    dims = [str(dim) for dim in data["cases"].dims]
    renames = {}
    for role, vocabulary in _DIMENSIONS.items():
        given = getattr(options, role) or role
        found = [dim for dim in dims if dim == given] or [
            d for d in dims if known.has(d, vocabulary)
        ]
        if len(found) == 1:
            renames[found[0]] = role
    if len(renames) < len(dims) or "time" not in renames.values():
        raise InputError(
            f"{source}: the dimensions are {listed(dims)}. Rename them disease, location and time, "
            "or name them with `epidask ingest --disease --location --time`."
        )
    scalars = {
        role: str(data[role].item())
        for role in UNNAMED
        if role in data.coords and not data[role].ndim
    }
    data = data.reset_coords(drop=True).rename({a: b for a, b in renames.items() if a != b})
    for role, unnamed in UNNAMED.items():
        if role not in data.dims:
            data = data.expand_dims(
                {role: [getattr(options, f"{role}_name") or scalars.get(role, unnamed)]}
            )
        labels = [
            x.decode() if isinstance(x, bytes) else str(x) for x in data[role].values.tolist()
        ]
        if len(set(labels)) < len(labels):
            repeated = sorted({label for label in labels if labels.count(label) > 1})
            raise InputError(f"{source}: {role} repeats {listed(repeated)}. Merge or rename them.")
        data = data.assign_coords({role: np.array(labels, object)})
    if "population" in data and data["population"].dims != ("location",):
        data = data.drop_vars("population")
    for outcome, variable in ((name, data[name]) for name in SERIES if name in data):
        if variable.ndim != 3 or variable.dtype.kind not in "fiu" or not variable.size:
            raise InputError(f"{source}: {outcome} must be numbers by disease, location and time.")
    return data.transpose("disease", "location", "time", ...)


def _standard_dates(data: xr.Dataset, source: str, notes: Notes) -> xr.Dataset:
    """Dates of a model's calendar, such as noleap, as ordinary ones."""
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
    """NetCDF fills what was never written with a huge number, which xarray leaves as it is."""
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


def _regular(data: xr.Dataset, source: str, notes: Notes) -> xr.Dataset:
    data = _standard_dates(data, source, notes)
    if data["time"].dtype.kind != "M" or np.isnat(data["time"].values).any():
        raise InputError(f"{source}: `time` must hold dates. Give it a datetime64 coordinate.")
    days = data["time"].values.astype("M8[D]")
    if np.unique(days).size < days.size:
        raise InputError(f"{source}: `time` repeats a day. Sum it to days with xarray's resample.")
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
    """From `--measure`, the attribute `measure`, or else the attribute `units`."""
    name = str(variable.name)
    stated = Measure.of(variable.attrs, name)
    by_units = proposed_kind(str(variable.attrs.get("units", ""))) or "count"
    kind = given or variable.attrs.get("measure") or by_units.replace("proportion", "rate")
    if kind not in KINDS:
        raise InputError(f"{source}: {name} has measure={kind!r}. Set one of {listed(KINDS)}.")
    return stated if kind == stated.kind else Measure.of({"measure": kind}, name)


def as_dataset(given: xr.Dataset | xr.DataArray) -> xr.Dataset:
    return given.to_dataset(name="cases") if isinstance(given, xr.DataArray) else given


def as_tensor(
    given: Path | xr.Dataset | xr.DataArray, options: ReadOptions, notes: Notes
) -> xr.Dataset:
    """The data under epidask's names and on a regular axis, read lazily where it is large."""
    if isinstance(given, xr.Dataset | xr.DataArray):
        source = "the xarray data"
        data = as_dataset(given)
    else:
        check_counts(given)
        source = str(given)
        data = open_dataset(given)
    data = _regular(
        _dimensions(_outcomes(data, source, options, notes), source, options), source, notes
    )
    if "epidask_format" not in data.attrs and data.nbytes < _LOAD_BYTES:
        data = _without_default_fill(data.compute(), source, notes)
    for outcome in (name for name in SERIES if name in data):
        measure = _measure(data[outcome], options.measure if outcome == "cases" else None, source)
        data[outcome] = data[outcome].assign_attrs(measure.attrs)
        kind = data[outcome].attrs.get("counts")
        if kind is None and (measure.kind in ("percent", "level") or outcome == DENOMINATOR):
            kind = "new"
        if options.cumulative is not None:
            kind = "cumulative" if options.cumulative else "new"
        elif kind is None:
            sample = data[outcome][:4, :256].values.astype(float)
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
