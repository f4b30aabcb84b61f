"""The reports behind a result."""

import difflib
import json

import xarray as xr

from epidask.engine.reports import Reports, outcomes_for
from epidask.errors import OptionError
from epidask.forecasting.series import TimeSeries
from epidask.numerics.arrays import Array


def place_of(data: xr.Dataset, dim: str, name: str | None) -> int:
    """A location's name does as well as its code."""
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
    """What the models were given."""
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
    """(location, time): the target that the models were given."""
    return series_of(tree, disease, rows).target
