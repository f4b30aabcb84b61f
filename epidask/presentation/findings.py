"""Findings in plain words: the parts that the models' declarations share."""

import json
from collections import Counter

import numpy as np
import xarray as xr

from epidask.measure import Measure
from epidask.numerics.arrays import Array
from epidask.store.schema import STATES
from epidask.wording import chance, counted, number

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
    """What to call each location: 'Illinois [17]' if it has a name beside its label."""
    labels = data["location"].values.tolist()
    names = data["location_name"].values.tolist() if "location_name" in data else labels
    return np.array(
        [
            f"{name} [{label}]" if name and name != label else label
            for name, label in zip(names, labels, strict=True)
        ],
        object,
    )


def parts_of(data: xr.Dataset) -> Array:
    """Which locations may be added up: all but kept totals."""
    return (
        data["is_total"].values != 1
        if "is_total" in data
        else np.ones(data.sizes["location"], bool)
    )


def of_forecast(fit: xr.Dataset) -> str:
    """The total at the first and the last step ahead."""
    dates = fit["target_date"].values
    said = []
    if "forecast_total" in fit:
        bands = fit["forecast_total_quantiles"].sel(quantile=[0.5, 0.05, 0.95]).values
    else:
        bands = np.nansum(fit["forecast"].values[parts_of(fit)], axis=0)[:, None]
    for at in dict.fromkeys([0, dates.size - 1]):
        median, *ends = map(number, bands[at])
        said.append(
            f"{median}{f' (90%: {ends[0]} to {ends[1]})' if ends else ''} for {day(dates[at])}"
        )
    return f"in all, {' and '.join(said)}"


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


def of_trend(fit: xr.Dataset) -> str:
    fit = (
        fit[["chance_rising", "growth_rate_lower", "doubling_time", "origin"]]
        .isel(location=parts_of(fit))
        .load()
    )
    trend = trends(fit["chance_rising"].values)
    said = ", ".join(
        f"{kind} in {count:,}"
        for kind in ("rising", "falling", "unclear", "too little data")
        if (count := int((trend == kind).sum()))
    )
    # By the least growth that the data allows, so that a few noisy cases do not lead.
    fastest = [
        at for at in np.argsort(-fit["growth_rate_lower"].values)[:3] if trend[at] == "rising"
    ]
    leaders = []
    names = names_of(fit)
    for at in fastest:
        words = (
            pace(fit["doubling_time"].values[at]),
            f"{chance(fit['chance_rising'].values[at])} sure",
        )
        leaders.append(f"{names[at]} ({'; '.join(filter(None, words))})")
    text = f"at {day(fit['origin'].values)}, of {counted(trend.size, 'location')}: {said}"
    return text + (f". Fastest: {', '.join(leaders)}" if leaders else "")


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
