"""The fate of each series in a batch, so that one that fails does not stop the rest."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from epidask.numerics.arrays import Array
from epidask.runtime.task import SeriesFailed, describe
from epidask.store.arrays import Group, Region


class Skip(Exception):
    """The series cannot be modelled, for the reason given."""


def require_reports(series: Array, least: int) -> None:
    reports = int(np.count_nonzero(~np.isnan(series)))
    if not reports:
        raise Skip("no reports")
    if reports < least:
        raise Skip(f"too short: under {least} reports")


def require_data(series: Array, least: int) -> None:
    """Skip a series unless it has at least so many reports, of which some have a case."""
    require_reports(series, 1)
    if not (series > 0).any():
        raise Skip("all zero")
    require_reports(series, least)


def region_of(disease: int, locations: slice = slice(None)) -> Region:
    return {"disease": disease, "location": locations}


class Batch:
    """Collects each series' variables, then writes them, and their status last."""

    def __init__(self, group: Group, region: Region, size: int) -> None:
        self.group = group
        self.region = region
        self.status = ["done"] * size
        self.notes = [""] * size
        self._rows: dict[str, dict[int, Any]] = {}

    @property
    def done(self) -> Array:
        return np.asarray(np.array(self.status) == "done")

    def fill(self, model: Callable[[int], Mapping[str, Any]]) -> None:
        """Fill in the variables of each series that has not yet been skipped or failed.

        `model(row)` gives a series' variables, and perhaps a `note`; or raises.

        It is asked only of those that no earlier call skipped or failed.
        """
        for row in [row for row, state in enumerate(self.status) if state == "done"]:
            try:
                values = dict(model(row))
            except Skip as reason:
                self.status[row] = "skipped"
                self.notes[row] = str(reason)
            except Exception as error:
                self.status[row] = "failed"
                self.notes[row] = describe(error)
            else:
                self.notes[row] = values.pop("note", "")
                for name, value in values.items():
                    self._rows.setdefault(name, {})[row] = value

    def write(self) -> None:
        for name, rows in self._rows.items():
            like = np.asarray(next(iter(rows.values())))
            empty = {"M": np.datetime64("NaT", "D"), "U": ""}.get(like.dtype.kind, np.nan)
            blank = np.full(like.shape, empty)
            stacked = np.array([rows.get(row, blank) for row in range(len(self.status))])
            dims = [dim for dim in self.group.dims(name) if dim != "disease"]
            self.group.write(self.region, **{name: np.moveaxis(stacked, 0, dims.index("location"))})
        self.group.write(self.region, note=self.notes, status=self.status)
        if "failed" in self.status:
            raise SeriesFailed(self.notes[self.status.index("failed")])
