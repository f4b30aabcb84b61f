"""The reports behind a result: whole, or as their total and a few steps of each location.

For the total they are read a partition of locations at a time, as all may not fit in memory.
"""

import difflib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import xarray as xr

from epidask.engine.reports import Reports, outcomes_for
from epidask.errors import OptionError
from epidask.forecasting import aggregation
from epidask.forecasting.series import TimeSeries
from epidask.numerics.arrays import Array, at_steps
from epidask.presentation import findings
from epidask.store.covariates import POPULATION, people_at
from epidask.store.schema import DENOMINATOR
from epidask.store.tensor import batches


def place_of(data: xr.Dataset, dim: str, name: str | None) -> int:
    """Return the position of a disease or a location.

    A location's name does as well as its code.
    """
    if name is None:
        return 0
    labels = data[dim].values.tolist()
    names = data["location_name"].values.tolist() if f"{dim}_name" in data else labels
    if name in labels:
        return int(labels.index(name))
    if names.count(name) == 1:
        return int(names.index(name))
    if name in names:
        codes = [code for code, each in zip(labels, names, strict=True) if each == name]
        raise OptionError(f"Several locations are named {name!r}. Choose from {codes}.")
    near = difflib.get_close_matches(name, {*labels, *names}, 12, 0.4) or labels[:12]
    raise OptionError(f"The result has no {dim} {name!r}. Choose from {near}.")


def series_of(
    tree: xr.DataTree, disease: str | None, rows: slice | Array = slice(None)
) -> TimeSeries:
    """Return the series that the models were given."""
    at = place_of(tree.dataset, "disease", disease)
    root = tree.to_dataset().isel(disease=at, location=rows)
    target = json.loads(tree.attrs["options"])["target"]
    present = [name for name in outcomes_for(target) if name in root]
    reports = Reports(
        {name: root[name].values for name in present},
        {name: root[name].attrs["counts"] for name in present},
        target,
    )
    return reports.series(tree.attrs["frequency"])


def reports_of(tree: xr.DataTree, disease: str | None, rows: slice | Array = slice(None)) -> Array:
    """Return, by (location, time), the target that the models were given."""
    return series_of(tree, disease, rows).target


_CELLS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class RecentReports:
    origin: int
    """The last step with a report, or -1."""
    total: Array
    """The total of all locations at each step up to the origin."""
    steps: Array
    """The few steps at which each location's reports are kept, in rising order."""
    reports: Array
    """The reports, by (location, kept step)."""
    weights: Array
    """Each report's weight in the total, by (location, kept step)."""
    is_count: bool

    def total_of(self, values: Array) -> Array:
        """Return the total at each kept step, of (location, kept step) values."""
        return aggregation.total(aggregation.sums(values, self.weights), self.is_count)

    def at(self, values: Array, steps: Array) -> Array:
        """Return the (..., kept step) values at some kept steps, and NaN before the record."""
        return at_steps(values, np.where(steps < 0, -1, np.searchsorted(self.steps, steps)))


def _weights(tree: xr.DataTree, root: xr.Dataset, rows: slice, is_count: bool) -> Array:
    """Return the weights of some locations in the total of the one disease that `root` has."""
    denominators = None
    if DENOMINATOR in root:
        denominators = root[DENOMINATOR][rows].values
    elif POPULATION in root and not is_count:
        denominators = people_at(tree, root["disease"].item(), np.arange(root.sizes["time"]), rows)
    is_whole = root["location"].values == root.attrs.get("total_label", "")
    is_whole |= is_whole.size == 1
    return aggregation.weights_of(
        findings.parts_of(root)[rows],
        is_count,
        whole=is_whole[rows] if is_whole.any() else None,
        denominators=denominators,
    )


def recent_reports(tree: xr.DataTree, disease: str, steps_back: Array) -> RecentReports:
    """Return a disease's total, and each location's reports at the steps that lie so far before its
    last report.
    """
    root = findings.with_marks(tree.to_dataset(), tree.to_dataset()).sel(disease=disease)
    is_count = findings.measure_of(tree).is_count
    partitions = batches(root.sizes["location"], max(_CELLS_AT_ONCE // root.sizes["time"], 1))

    @lru_cache(maxsize=1)
    def read(part: int) -> tuple[Array, Array]:
        reports = reports_of(tree, disease, partitions[part])
        return reports, np.broadcast_to(
            _weights(tree, root, partitions[part], is_count), reports.shape
        )

    def each_partition() -> Iterator[tuple[Array, Array]]:
        return map(read, range(len(partitions)))

    origin = -1
    sums = []
    for reports, weights in each_partition():
        reported = np.flatnonzero(~np.isnan(reports).all(axis=0))
        origin = int(reported.max(initial=origin))
        sums.append(aggregation.sums(reports, weights))

    steps = np.unique(np.maximum(origin - steps_back, 0))
    kept = [(reports[:, steps], weights[:, steps]) for reports, weights in each_partition()]
    reports, weights = np.concatenate(kept, axis=1)
    total = aggregation.total(np.sum(sums, axis=0), is_count)
    return RecentReports(origin, total[: max(origin, 0) + 1], steps, reports, weights, is_count)
