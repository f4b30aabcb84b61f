"""Covariates from tables: columns beside the cases, and further tables."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path, PurePath

import numpy as np
import pandas as pd
import xarray as xr

from epidask.errors import InputError
from epidask.numerics.arrays import Array, nan_mean
from epidask.places import place
from epidask.readers import vocabulary as known
from epidask.readers.cells.numbers import is_number, read_counts
from epidask.readers.covariates.joining import POSSIBLE
from epidask.readers.covariates.resampling import Covariate, name_of, usual_name
from epidask.readers.formats.containers import grids_in
from epidask.readers.formats.grid import Grid, combined
from epidask.readers.formats.header import with_header
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions, check_cells
from epidask.readers.table.columns import Columns, Roles, dates_in_header, time_columns
from epidask.readers.table.indicators import read_populations
from epidask.readers.table.layouts import layout_of
from epidask.readers.table.records import Labels, Records, dates_in
from epidask.store import labels
from epidask.store.covariates import BIRTHS, PLACE, POPULATION
from epidask.store.schema import DLT
from epidask.store.tensor import axis_of
from epidask.wording import counted, listed

_EXAMPLES = 3


def _numbers(grid: Grid, column: int, name: str, options: ReadOptions) -> Array:
    """Return a column's number in each row. One that the covariate cannot be is refused."""
    if name not in (BIRTHS, POPULATION) and not options.decimal:
        # Unlike counts, measurements are not whole, so 51.673 has no thousands mark.
        has_commas = grid.separator != "," and any("," in each for each in grid.sample(column))
        options = replace(options, decimal="," if has_commas else ".")
    values = read_counts(grid, [column], replace(options, zero=()), Notes())[:, 0]
    low, high, meaning = POSSIBLE.get(name, (-np.inf, np.inf, ""))
    for row in np.flatnonzero((values < low) | (values > high))[:1]:
        raise grid.error(row, column, f"must be {meaning}. Correct it, or rename the column.")
    return np.asarray(values)


def _dense(rows: pd.DataFrame, sizes: Mapping[str, int]) -> xr.Variable:
    """Return the column `value` along the dimensions that the other columns index."""
    values = np.full(tuple(sizes.values()), np.nan)
    values[tuple(rows[dim].to_numpy() for dim in sizes)] = rows["value"].to_numpy()
    return xr.Variable(tuple(sizes), values)


def _positions(names: list[str]) -> dict[str, int]:
    return {name: at for at, name in enumerate(names)}


def _of_parts_together(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    """Return one value for each disease, location and date, from those of a location's parts.

    People and births add up, unless a row is for the whole or the parts only repeat its value.
    """
    by_key = rows.groupby(list(DLT))
    if name not in (BIRTHS, POPULATION) or (by_key["value"].nunique() == 1).all():
        return by_key["value"].mean().reset_index()
    return by_key["value"].sum().mask(by_key["is_whole"].any(), by_key["value"].max()).reset_index()


def _beside_the_cases(
    records: Records,
    roles: Roles,
    keys: Mapping[str, Labels],
    name: str,
    values: Array,
    wholes: Collection[str],
) -> Covariate:
    """Return the covariate that has these values in the table's rows."""
    grid = records.grid
    codes = {dim: each.codes for dim, each in keys.items()} | {"time": records.date}
    sizes = {dim: len(each.names) for dim, each in keys.items()} | {"time": records.dates.days.size}
    # What stands in the header cannot tell the rows' values apart.
    sizes.pop(roles.across or "", None)
    rows = pd.DataFrame(
        {dim: np.broadcast_to(each[:, 0], values.shape) for dim, each in codes.items()}
    )
    rows["value"] = values
    series = list(DLT)
    if roles.parts:
        first, part = combined(grid, roles.parts)
        texts = grid.texts[grid.codes[first][:, roles.parts]]
        is_whole = [any(known.is_total(each) or each in wholes for each in row) for row in texts]
        rows = rows.assign(part=part, is_whole=np.array(is_whole)[part])
        series.append("part")
    if records.published is not None:
        rows = rows.iloc[np.argsort(records.published, kind="stable")]
    rows = rows.dropna().drop_duplicates(series, keep="last")
    if roles.parts:
        rows = _of_parts_together(rows, name)
    places = [dim for dim in ("location", "time") if dim in sizes]
    if "disease" in sizes and (not places or (rows.groupby(places)["value"].nunique() <= 1).all()):
        del sizes["disease"]
    dense = _dense(rows, sizes)
    if name in PLACE and "time" in sizes:
        del sizes["time"]
        dense = xr.Variable(tuple(sizes), nan_mean(dense.values))
    return Covariate(
        name,
        grid.source,
        "beside the cases",
        dense,
        _positions(keys["disease"].names) if "disease" in sizes else None,
        _positions(keys["location"].names) if "location" in sizes else None,
        records.dates.days if "time" in sizes else None,
        records.dates.frequency,
    )


def beside_the_cases(
    records: Records,
    roles: Roles,
    keys: Mapping[str, Labels],
    options: ReadOptions,
    wholes: Collection[str],
    notes: Notes,
) -> list[Covariate]:
    """Return the covariates in a table of counts. `keys` are its rows' diseases and locations."""
    grid = records.grid
    by_name = {}
    if records.population is not None and roles.across != "location":
        by_name[POPULATION] = records.population
    asked = {grid.column(name) for name in options.covariate}
    for column in roles.covariates:
        name = name_of(grid.names[column])
        try:
            by_name[name] = _numbers(grid, column, name, options)
        except InputError as error:
            if column in asked:
                raise
            notes.roles[grid.names[column]] = "not kept"
            notes.doubt("", f"{name} is not kept: {error.args[0]}")
    return [
        _beside_the_cases(records, roles, keys, name, values, wholes)
        for name, values in by_name.items()
        if not np.isnan(values).all()
    ]


def _spellings(tensor: xr.Dataset, dim: str) -> dict[str, list[int]]:
    """Return the places along a dimension that each label, name or disease stands for."""
    found: dict[str, list[int]] = {}
    for name in ("location_name" if dim == "location" else labels.BASE, dim):
        own = defaultdict(list)
        for at, label in enumerate(tensor[name].values.tolist() if name in tensor else ()):
            own[known.identity(label)].append(at)
        # A name that two locations share does not say which is meant.
        found |= {key: at for key, at in own.items() if key and (dim == "disease" or not at[1:])}
    return found


def _made_long(grid: Grid, places: Collection[str], options: ReadOptions) -> Grid:
    """Return a table with a column for each location or date as one column, named as its file."""
    across = [at for at, name in enumerate(grid.names) if known.identity(name) in places]
    key = "location"
    if across:
        columns = Columns(grid, options)
        time_columns(columns)
        across = [at for at in columns.free if columns.is_numeric(at)]
    else:
        across, key = dates_in_header(Columns(grid, options)), "date"
    name = PurePath(grid.source).name.split(".")[0]
    name = next(filter(None, map(usual_name, known.words(name))), name)
    return grid.stacked(key, {grid.names[at]: {name: at} for at in across}) if across else grid


def _key_column(columns: Columns, wanted: Collection[str], words: frozenset[str]) -> int | None:
    """Return the column that holds most of the `wanted` labels, or else one named as if it did."""
    held = {
        at: sum(known.identity(text) in wanted for text in columns.grid.distinct(at)[0])
        for at in columns.free
        if columns.is_label(at) or known.has(columns.names[at], words | known.CODES)
    }
    named = [at for at in held if known.has(columns.names[at], words)]
    best = max(held, key=lambda at: held[at], default=None)
    found = best if best is not None and held[best] else next(iter(named), None)
    return None if found is None else columns.take(found)


def _location_rows(
    grid: Grid, column: int, tensor: xr.Dataset, notes: Notes
) -> tuple[dict[str, int], Array]:
    """Return the covariates' row for each of the tensor's locations and of the table's rows."""
    places = _spellings(tensor, "location")
    texts, codes = grid.distinct(column)
    at = np.array([places.get(known.identity(text), [-1])[0] for text in texts])
    strangers = [text for text, place in zip(texts, at, strict=True) if place < 0]
    locations = tensor["location"].values.tolist()
    if len(strangers) == len(texts):
        raise InputError(
            f"{grid.source}: none of the locations in {grid.names[column]!r} "
            f"({listed(texts, _EXAMPLES)}) is one of the tensor's "
            f"({listed(locations, _EXAMPLES)}). Spell them alike."
        )
    if strangers:
        notes.doubt(
            "",
            f"{PurePath(grid.source).name} has {counted(len(strangers), 'name')} matching no "
            f"location, whose rows are left out: {listed(strangers, _EXAMPLES)}",
        )
    return _positions(locations), at[codes]


def _disease_rows(columns: Columns, tensor: xr.Dataset) -> tuple[dict[str, int], Array] | None:
    """Return the covariates' row for each disease and each of the table's, if it has such keys."""
    grid = columns.grid
    keys = {
        name: columns.take(at)
        for name in labels.folded(tensor.attrs).get("disease", ())
        if (at := grid.column(name)) is not None
    }
    if (at := _key_column(columns, _spellings(tensor, "disease"), known.DISEASE)) is not None:
        keys[labels.BASE if labels.BASE in tensor else "disease"] = at
    if not keys:
        return None
    first, codes = combined(grid, list(keys.values()))
    texts = grid.texts[grid.codes[first][:, list(keys.values())]]
    kinds = _positions([repr([*map(known.identity, row)]) for row in texts])
    wanted = zip(
        *(map(known.identity, map(str, tensor[name].values)) for name in keys), strict=True
    )
    rows = {
        disease: kinds.get(repr([*key]), -1)
        for disease, key in zip(tensor["disease"].values.tolist(), wanted, strict=True)
    }
    if max(rows.values()) < 0:
        raise InputError(
            f"{grid.source}: by {listed(grid.names[at] for at in keys.values())}, no row is of "
            f"{listed(rows, _EXAMPLES)}. Spell them alike."
        )
    return rows, codes


def _check_keys(grid: Grid, rows: pd.DataFrame, columns: list[int]) -> None:
    """Refuse rows that have the same keys and other values."""
    rows = rows.assign(values=combined(grid, columns)[1][rows.index]).drop_duplicates()
    keys = list(rows.columns.drop("values"))
    for row in rows.index[rows.duplicated(keys)][:1]:
        twin = rows.index[(rows[keys] == rows.loc[row, keys]).all(axis=1)][0]
        raise InputError(
            f"{grid.source}, lines {grid.lines[twin]} and {grid.lines[row]}: both are for the same "
            f"{' and '.join(keys)}, with other values. Keep one row for each."
        )


def _read_further(grid: Grid, tensor: xr.Dataset, options: ReadOptions, notes: Notes) -> None:
    places = _spellings(tensor, "location")
    grid = _made_long(grid, places, options)
    columns = Columns(grid, options)
    location = _key_column(columns, places, known.ALL_PLACES)
    of_diseases = _disease_rows(columns, tensor)
    # R and pandas write row numbers in a first column without a name.
    columns.free = [at for at in columns.free if grid.names[at] or not columns.is_identifier(at)]
    time = time_columns(columns)
    if location is None and not time:
        raise InputError(
            f"{grid.source}: none of {listed(grid.names)} holds locations or dates. A table of "
            "covariates needs one or both, in columns such as 'location' and 'date'."
        )
    codes: dict[str, Array] = {}
    diseases = locations = days = frequency = None
    if of_diseases:
        diseases, codes["disease"] = of_diseases
    if location is not None:
        locations, codes["location"] = _location_rows(grid, location, tensor, notes)
    if time:
        own = Notes()
        roles = Roles(time, location, None, None, [], None, [])
        dates, date = dates_in(grid, roles, options, layout_of([]), own)
        for doubt in own.lines(doubts=True):
            notes.doubt(grid.source, doubt)
        days, position = np.unique(dates.days, return_inverse=True)
        codes["time"], frequency = position[date[:, 0]], dates.frequency
    rows = pd.DataFrame(codes)
    rows = rows[(rows >= 0).all(axis=1)]
    sizes = {dim: int(each.max()) + 1 for dim, each in codes.items()}
    sizes |= {"location": tensor.sizes["location"]} if locations else {}
    check_cells(int(np.prod(list(sizes.values()))), grid.source)
    numeric = [at for at in columns.numeric() if columns.mostly(at, is_number)]
    texts = [at for at in columns.free if locations and columns.is_label(at) and grid.names[at]]
    texts = [
        at
        for at in texts
        if grid.combinations([location or 0, at]) == grid.combinations([location or 0])
    ]
    if not numeric and not texts:
        raise InputError(f"{grid.source}: it has no column of numbers. Add one for each covariate.")
    _check_keys(grid, rows, numeric)
    for column in numeric:
        name = name_of(grid.names[column])
        values = _dense(rows.assign(value=_numbers(grid, column, name, options)[rows.index]), sizes)
        notes.covariates.append(
            Covariate(
                name, grid.source, "further table", values, diseases, locations, days, frequency
            )
        )
        if name == POPULATION and days is not None:
            _report_bridged(notes.covariates[-1], tensor, notes)
    for column in texts:
        said = pd.Series(grid.texts[grid.codes[rows.index, column]], rows["location"])
        said = said[~said.index.duplicated()]
        coords = {"location": tensor["location"].values[said.index]}
        name = labels.storable(grid.names[column], tensor.variables)
        name = f"source_{name}" if name in (*DLT, *tensor.data_vars) else name
        notes.labelled.append(
            xr.Dataset(coords=coords | {name: ("location", said.to_numpy(object))})
        )
        notes.add("", f"{name}: kept as a label of the locations")
    if left := [grid.names[at] for at in columns.free if at not in (*numeric, *texts)]:
        notes.add("", f"columns of {PurePath(grid.source).name} not kept: {listed(left)}")


def _report_bridged(people: Covariate, tensor: xr.Dataset, notes: Notes) -> None:
    """Say where a population is interpolated over periods for which the table has none."""
    starts, ends = people.periods(axis_of(tensor))
    is_known = ~np.isnan(people.values.values.reshape(-1, starts.size))
    row, period = np.nonzero(is_known)
    is_gap = (np.diff(row) == 0) & (starts[period[1:]] > ends[period[:-1]])
    places = list(people.locations or ["every location"])
    examples = [
        f"{places[at % len(places)]!r} from {np.datetime64(int(ends[after]), 'D')}"
        for at, after in zip(row[:-1][is_gap], period[:-1][is_gap][:_EXAMPLES], strict=False)
    ]
    if examples:
        notes.doubt(
            "",
            f"population is interpolated over {counted(int(is_gap.sum()), 'gap')}, such as "
            f"{', '.join(examples)}",
        )


def read_further_tables(tensor: xr.Dataset, options: ReadOptions, notes: Notes) -> None:
    """Add to `notes` the covariates and the labels of locations that `--covariates` names."""
    own = ReadOptions(
        date_order=options.date_order,
        weeks=options.weeks or notes.settled.get("weeks"),
        missing=options.missing,
    )
    for path in map(place, options.covariates):
        if not path.exists():
            raise InputError(f"{path} does not exist. Check --covariates.")
        for grids in grids_in(path, own, Notes()):
            for grid in (each for each in grids if each.codes.size):
                _read_further(with_header(grid, Notes()), tensor, own, notes)


def populations_in(path: Path) -> Covariate:
    """Return the populations in the table that `--population` names."""
    sizes = read_populations(path)
    values = xr.Variable("location", np.array(list(sizes.values())))
    return Covariate(POPULATION, str(path), "further table", values, None, _positions(list(sizes)))
