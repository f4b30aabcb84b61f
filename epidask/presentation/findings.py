"""Findings in plain words: the parts that the models' declarations share."""

import json
from collections import Counter

import numpy as np
import xarray as xr

from epidask.measure import KINDS, Measure
from epidask.numerics.arrays import Array
from epidask.store.schema import STATES
from epidask.wording import counted


def day(value: Array | np.datetime64) -> str:
    return str(np.asarray(value).astype("M8[D]"))


def month(value: Array | np.datetime64) -> str:
    return str(np.asarray(value).astype("M8[M]"))


def year_later(days: Array) -> Array:
    """Return the 0 or 365 to add to each day of the year, so that none lie across the year's end.

    The year is cut where it has the longest run without any of them.
    """
    known = np.sort(days[~np.isnan(days)])
    cut = known[(np.diff(known, append=known[0] + 365).argmax() + 1) % known.size]
    return np.asarray(365 * (days < cut))


def extent(tensor: xr.Dataset) -> str:
    sizes = tensor.sizes
    time = tensor["time"].values
    shape = [
        counted(sizes["disease"], "disease"),
        counted(sizes["location"], "location"),
        counted(time.size, f"{tensor.attrs['frequency']} step"),
    ]
    return f"{' x '.join(shape)}, {day(time[0])} to {day(time[-1])}"


def measure_of(tree: xr.DataTree) -> Measure:
    """Return the measure of a result's target."""
    target = json.loads(tree.attrs["options"])["target"]
    if target == "active":
        return Measure("count", "active cases")
    return Measure.of(tree[target].attrs, target)


def tally(data: xr.Dataset) -> Counter[str]:
    return Counter(data["status"].values.ravel().tolist())


def of_tally(counts: Counter[str]) -> str:
    return ", ".join(f"{counts[state]:,} {state}" for state in STATES if counts[state])


def with_marks(data: xr.Dataset, root: xr.Dataset) -> xr.Dataset:
    """Return a group with the locations' names and the marks of kept totals, where the tensor has
    them.
    """
    return data.assign_coords(
        {each: root[each] for each in ("location_name", "is_total") if each in root}
    )


def names_of(data: xr.Dataset) -> Array:
    """Return what to call each location: its name, with its code if another has the same."""
    labels = data["location"].values.tolist()
    names = data["location_name"].values.tolist() if "location_name" in data else labels
    uses = Counter(names)
    return np.array(
        [
            label if not name else name if uses[name] == 1 else f"{name} [{label}]"
            for name, label in zip(names, labels, strict=True)
        ],
        object,
    )


def name_of_disease(label: str, measure: Measure) -> str:
    """Return what to call a disease. A source that names no disease is called by what it counts."""
    if label != "unspecified":
        return label
    return measure.plural if measure.quantity in ("%", *KINDS) else measure.quantity


def parts_of(data: xr.Dataset) -> Array:
    """Return which locations may be added up: all but kept totals."""
    return (
        data["is_total"].values != 1
        if "is_total" in data
        else np.ones(data.sizes["location"], bool)
    )


def of_flags(fit: xr.Dataset) -> str:
    """Return how many fitted series have a note, with an example, or nothing if none has."""
    notes = fit["note"].values
    noted = np.flatnonzero((notes != "") & (fit["status"].values != "skipped"))
    if not noted.size:
        return ""
    first = (
        noted[np.argmax(np.nan_to_num(fit["forecast"].values[noted, 0]))]
        if "forecast" in fit
        else noted[0]
    )
    return (
        f"{noted.size:,} of {counted(notes.size, 'location')}, such as "
        f"{names_of(fit)[first]}: {notes[first]}"
    )
