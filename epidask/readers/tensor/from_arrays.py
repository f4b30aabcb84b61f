"""Tensors that are already arrays: epidask's own, and users' zarr, NetCDF or xarray data."""

from pathlib import Path
from zipfile import BadZipFile

import numpy as np
import xarray as xr

from epidask.errors import InputError
from epidask.measure import KINDS, Measure
from epidask.readers import vocabulary as known
from epidask.readers.cells import cumulative_counts
from epidask.readers.columns.measures import proposed_kind
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions, check_cells
from epidask.readers.tensor.folding import folded
from epidask.store import labels
from epidask.store.opening import check_counts, is_zarr, is_zipped_zarr, open_dataset
from epidask.store.schema import DENOMINATOR, EXTRAS, OWN_ATTRIBUTES, SERIES
from epidask.store.survey import INTEGER_FILLS
from epidask.timeaxis import DAY, STEP_DAYS, TimeAxis, infer_frequency
from epidask.wording import listed

# Small foreign tensors are read once, whatever their chunks; large ones slice by slice.
_LOAD_BYTES = 2**28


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
    """The variable of each outcome; or of the cases, one for each disease."""
    most = max(
        (each.ndim for name, each in data.data_vars.items() if name != "revisions"), default=0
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
            if [name] not in chosen.values() and not known.names_populations(name)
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


def _folded(data: xr.Dataset, source: str, options: ReadOptions, notes: Notes) -> xr.Dataset:
    """Under epidask's names, with whatever else describes its diseases and locations."""
    data = data.drop_vars([name for name in data.data_vars if str(name).startswith("true_")])
    if "epidask_format" not in data.attrs and "reading" not in data.attrs:
        taken = set(OWN_ATTRIBUTES) - {"frequency", "vintages", "total_label"}
        data = data.drop_attrs(deep=False).assign_attrs(
            {f"source_{name}" if name in taken else name: each for name, each in data.attrs.items()}
        )
    tensor = folded(data, _series(data, source, options, notes), options, source, notes)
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
    # xarray lists a group's coordinates in one attribute, with spaces between them.
    return labels.renamed(
        tensor, {name: name.replace(" ", "_") for name in labels.labels_of(tensor) if " " in name}
    )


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
    data = _regular(_folded(data, source, options, notes), source, notes)
    if "epidask_format" not in data.attrs and data.nbytes < _LOAD_BYTES:
        data = _without_default_fill(data.compute().drop_encoding(), source, notes)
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
