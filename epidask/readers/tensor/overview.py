"""A tensor in a few figures, by which a user can tell that it was read rightly."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from epidask.measure import Measure
from epidask.numerics.arrays import Array, carry_forward
from epidask.wording import number


@dataclass(frozen=True)
class Overview:
    measure: Measure
    by_location: Array
    """Counts in all, without totals; of other measures, the first disease's latest values."""
    missing: float
    """The share of reports that are."""
    text: str


def _unmarked(tensor: xr.Dataset, mark: str, dim: str) -> Array:
    return tensor[mark].values != 1 if mark in tensor else np.ones(tensor.sizes[dim], bool)


def overview(tensor: xr.Dataset, name: str) -> Overview:
    """Return the overview of one variable, which is read a disease at a time."""
    variable = tensor[name]
    measure = Measure.of(variable.attrs, name)
    totals = np.zeros(tensor.sizes["location"])
    extremes = []
    missing = 0
    for disease, counted in zip(
        variable, _unmarked(tensor, "disease_is_total", "disease"), strict=True
    ):
        values = disease.values
        missing += np.isnan(values).sum()
        extremes += [np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)]
        if counted:
            is_new = variable.attrs["counts"] == "new"
            totals += np.nansum(values if is_new else carry_forward(values)[:, -1:], axis=1)
    if measure.is_count:
        totals[~_unmarked(tensor, "is_total", "location")] = 0
        text = f"{totals.sum():,.0f} in all"
    else:
        totals = carry_forward(variable[0].values)[:, -1]
        lowest = number(np.fmin.reduce(extremes))
        highest = number(np.fmax.reduce(extremes))
        text = f"{measure.plural} from {lowest} to {highest}"
    return Overview(measure, totals, missing / variable.size, text)
