"""Findings in plain words: the parts that the models' declarations share."""

import json
from collections import Counter

import numpy as np
import xarray as xr

from epidask.measure import KINDS, Measure
from epidask.numerics.arrays import Array
from epidask.store.schema import STATES
from epidask.wording import chance, counted

LIKELY = 0.9
"""A location is called rising, or falling, when the chance of that is at least this."""


def day(value: Array | np.datetime64) -> str:
    return str(np.asarray(value).astype("M8[D]"))


def month(value: Array | np.datetime64) -> str:
    return str(np.asarray(value).astype("M8[M]"))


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
    """Of a result's target."""
    target = json.loads(tree.attrs["options"])["target"]
    if target == "active":
        return Measure("count", "active cases")
    return Measure.of(tree[target].attrs, target)


def tally(data: xr.Dataset) -> Counter[str]:
    return Counter(data["status"].values.ravel().tolist())


def of_tally(counts: Counter[str]) -> str:
    return ", ".join(f"{counts[state]:,} {state}" for state in STATES if counts[state])


def with_marks(data: xr.Dataset, root: xr.Dataset) -> xr.Dataset:
    """With the locations' names and the marks of kept totals, where the tensor has them."""
    return data.assign_coords(
        {each: root[each] for each in ("location_name", "is_total") if each in root}
    )


def names_of(data: xr.Dataset) -> Array:
    """What to call each location: its name, with its code if another has the same."""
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
    """A source that names no disease is called by what it counts."""
    if label != "unspecified":
        return label
    return measure.plural if measure.quantity in ("%", *KINDS) else measure.quantity


def parts_of(data: xr.Dataset) -> Array:
    """Which locations may be added up: all but kept totals."""
    return (
        data["is_total"].values != 1
        if "is_total" in data
        else np.ones(data.sizes["location"], bool)
    )


def of_trend(rising: float, doubling_days: float) -> str:
    trend = trends(np.array(rising)).item()
    if trend == "unclear":
        # Rounding must not reach the chance at which a trend is called.
        short_of_sure = np.clip(rising, 1.01 - LIKELY, LIKELY - 0.01)
        return f"unclear ({chance(short_of_sure)} chance of a rise)"
    if np.isnan(rising):
        return str(trend)
    # The pace is of the reports so far, which may not yet show a turn that is foreseen.
    agrees = (doubling_days > 0) == (trend == "rising")
    words = [f"{chance(max(rising, 1 - rising))} sure", pace(doubling_days) if agrees else ""]
    return f"{trend} ({', '.join(filter(None, words))})"


def of_trends(fit: xr.Dataset) -> str:
    """How many locations have each trend, and which rise fastest."""
    fit = fit[["chance_rising", "growth_rate_lower"]].isel(location=parts_of(fit)).load()
    trend = trends(fit["chance_rising"].values)
    said = ", ".join(
        f"{kind} in {counted(count, 'location')}"
        for kind in ("rising", "falling", "unclear", "too little data")
        if (count := int((trend == kind).sum()))
    )
    # By the least growth that the data allows, so that a few noisy cases do not lead.
    fastest = np.argsort(-fit["growth_rate_lower"].values)[:3]
    leaders = names_of(fit)[fastest[trend[fastest] == "rising"]]
    return said + (f"; fastest in {', '.join(leaders)}" if leaders.size else "")


def trends(rising: Array) -> Array:
    """From each location's chance of rising."""
    return np.select(
        [np.isnan(rising), rising >= LIKELY, rising <= 1 - LIKELY],
        ["too little data", "rising", "falling"],
        "unclear",
    )


def pace(days: float) -> str:
    if not abs(days) < 365:
        return ""
    return f"{'doubling' if days > 0 else 'halving'} in {counted(max(round(abs(days)), 1), 'day')}"


def of_doubts(fit: xr.Dataset) -> str:
    """Empty if no series that was fitted has a note."""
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
