"""Regular daily, weekly and monthly time axes."""

from dataclasses import dataclass

import numpy as np

from epidask.errors import OptionError
from epidask.numerics.arrays import Array

DAY, MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
YEAR_DAYS = 365.25
STEP_DAYS = {"daily": 1.0, "weekly": 7.0, "monthly": YEAR_DAYS / 12}
DEFAULT_HORIZON = {"daily": 7, "weekly": 4, "monthly": 3}
_LEAST_CYCLES = 1.5


def parse_date(text: object, option: str) -> np.datetime64:
    """The day that a YYYY-MM-DD option names."""
    day = str(text).strip()[:10]
    try:
        if len(day) == 10 and day[4] == "-":
            return np.datetime64(day, "D")
    except ValueError:
        pass
    raise OptionError(f"{option} {text!r} is not a date. Write it as YYYY-MM-DD.")


def infer_frequency(days: Array) -> str:
    """The coarsest frequency whose axis holds all these dates."""
    days = np.unique(days)
    months = np.unique(days.astype("M8[M]"))
    into_month = days - days.astype("M8[M]")
    month_ends = (days + DAY).astype("M8[M]") != days.astype("M8[M]")
    if 1 < days.size == months.size and (np.all(into_month == into_month[0]) or month_ends.all()):
        return "monthly"
    return "weekly" if days.size > 1 and not (np.diff(days).astype(int) % 7).any() else "daily"


def candidate_periods(frequency: str, steps: int) -> list[float]:
    """The cycles, in steps, that a record of this many steps could show."""
    cycles = [YEAR_DAYS / STEP_DAYS[frequency], *([7.0] if frequency == "daily" else [])]
    return [period for period in cycles if steps >= _LEAST_CYCLES * period]


@dataclass(frozen=True)
class TimeAxis:
    """`length` steps from `start`. A week is dated by its last day, a month by its first."""

    start: np.datetime64
    length: int
    frequency: str

    @classmethod
    def spanning(cls, days: Array, frequency: str) -> "TimeAxis":
        first = days.min().astype("M8[M]" if frequency == "monthly" else "M8[D]").astype("M8[D]")
        return cls(first, int(cls(first, 0, frequency).step_of(days.max())) + 1, frequency)

    @property
    def dates(self) -> Array:
        return self.date_of(np.arange(self.length))

    @property
    def steps_a_year(self) -> float:
        return YEAR_DAYS / STEP_DAYS[self.frequency]

    def date_of(self, steps: Array | float) -> Array:
        """The day of each step, which may be fractional or beyond the axis; NaT for NaN."""
        known = ~np.isnan(steps)
        at = np.where(known, steps, 0)
        if self.frequency == "monthly":
            whole = np.floor(at).astype(int)
            days = (self.start.astype("M8[M]") + whole * MONTH).astype("M8[D]")
            days = days + ((at - whole) * STEP_DAYS["monthly"]).astype(int) * DAY
        else:
            days = self.start + np.floor(at * STEP_DAYS[self.frequency] + 0.5).astype(int) * DAY
        return np.where(known, days, np.datetime64("NaT", "D"))

    def step_of(self, days: Array | np.datetime64) -> Array:
        """The last step dated on or before each day."""
        if self.frequency == "monthly":
            return np.asarray(days.astype("M8[M]") - self.start.astype("M8[M]")).astype(int)
        elapsed = np.asarray(days.astype("M8[D]") - self.start).astype(int)
        return elapsed // int(STEP_DAYS[self.frequency])
