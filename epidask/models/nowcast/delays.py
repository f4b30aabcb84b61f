"""How long a source's reports usually take to settle."""

import numpy as np
import xarray as xr

from epidask.engine.reports import revisions_in_steps
from epidask.forecasting.nowcast.triangle import LONGEST_DELAY
from epidask.store.schema import REVISION_FIELDS, SERIES
from epidask.timeaxis import TimeAxis

_SAMPLE = {"disease": slice(8), "location": slice(64)}
# A delay is usual if, in this share of the vintages, its reports were this far from settled.
_OF_VINTAGES = 0.25
_UNSETTLED = 0.01


def usual_delay(tensor: xr.Dataset, axis: TimeAxis, outcome: str) -> int:
    """Return the steps after which the first few series, taken together, are seldom revised by
    much.
    """
    if "revisions" not in tensor:
        return 0
    sample = tensor.isel(_SAMPLE)
    record = revisions_in_steps(sample["revisions"].values, axis)
    outcomes, steps, vintages, old = (
        record[..., REVISION_FIELDS.index(name)] for name in ("measure", "time", "until", "value")
    )
    latest = np.nan_to_num(sample[outcome].values)
    known = (outcomes == SERIES.index(outcome)) & (vintages - steps < LONGEST_DELAY)
    known &= (steps >= 0) & (steps < axis.length)
    diseases, locations, _ = np.nonzero(known)
    steps = steps[known].astype(int)
    vintages = vintages[known].astype(int)
    missed = np.abs(latest[diseases, locations, steps] - np.nan_to_num(old[known]))
    totals = np.maximum(np.abs(latest).sum(axis=(0, 1)), 1e-300)

    distinct, rows = np.unique(vintages, return_inverse=True)
    shares = np.zeros((distinct.size, LONGEST_DELAY))
    np.add.at(shares, (rows, np.maximum(vintages - steps, 0)), missed / totals[steps])
    is_usual = (shares > _UNSETTLED).sum(axis=0) > _OF_VINTAGES * distinct.size
    return int(np.flatnonzero(is_usual).max(initial=0))
