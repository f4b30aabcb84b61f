"""A table of any shape as values, each with its outcome, disease, location and date."""

from dataclasses import dataclass

from epidask.measure import Measure
from epidask.numerics.arrays import Array
from epidask.readers.cells.dates import (
    Dates,
)
from epidask.readers.formats.grid import Grid


@dataclass(frozen=True)
class Labels:
    """Each count's index into `names`; `codes` broadcasts against the table of counts."""

    names: list[str]
    codes: Array


@dataclass(frozen=True)
class Records:
    grid: Grid
    values: Array
    """(row, count column)."""
    outcome: Array
    disease: Labels
    location: Labels
    dates: Dates
    """The distinct dates, in order."""
    date: Array
    kinds: dict[str, str | None]
    """What each outcome's column name says of its kind of counts."""
    measures: dict[str, Measure]
    published: Array | None = None
    """The day on which each row became known."""
    adds_up: bool = False
    """Whether a later row adds to the earlier ones of its date, or else replaces them."""
    omits_zeros: bool = False
    population: Array | None = None

    @property
    def first_outcome(self) -> str:
        return next(iter(self.measures))
