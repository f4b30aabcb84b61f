"""Regular time axes, with steps from a day to a year."""

from dataclasses import dataclass

import numpy as np

from epidask.errors import OptionError
from epidask.numerics.arrays import Array

DAY = np.timedelta64(1, "D")
MONTH = np.timedelta64(1, "M")
YEAR_DAYS = 365.25
STEP_MONTHS = {"monthly": 1, "quarterly": 3, "yearly": 12}
STEP_DAYS = {"daily": 1.0, "weekly": 7.0, "two-weekly": 14.0} | {
    name: YEAR_DAYS * months / 12 for name, months in STEP_MONTHS.items()
}
DEFAULT_HORIZON = {
    "daily": 7,
    "weekly": 4,
    "two-weekly": 2,
    "monthly": 3,
    "quarterly": 2,
    "yearly": 2,
}
# Fewer dates than this may skip steps of a finer axis by chance.
_LEAST_COARSE_DATES = 4
_LEAST_CYCLES = 1.5
_ENDED_DAYS = 10 * 365


def parse_date(text: object, option: str) -> np.datetime64:
    """Return the day that a YYYY-MM-DD option names."""
    day = str(text).strip()[:10]
    try:
        if len(day) == 10 and day[4] == "-":
            return np.datetime64(day, "D")
    except ValueError:
        pass
    raise OptionError(f"{option} {text!r} is not a date. Write it as YYYY-MM-DD.")


def infer_frequency(days: Array) -> str:
    """Return the coarsest frequency whose axis holds all these dates."""
    days = np.unique(days)
    gaps = np.diff(days).astype(int)
    months = np.diff(days.astype("M8[M]")).astype(int)
    if not gaps.size:
        return "daily"
    several = days.size >= _LEAST_COARSE_DATES
    into_month = (days - days.astype("M8[M]")).astype(int)
    month_ends = (days + DAY).astype("M8[M]") != days.astype("M8[M]")
    # The middle of a month wanders by a day or two.
    slack = 2 if several and (gaps % 7).any() else 0
    if months.all() and (np.ptp(into_month) <= slack or month_ends.all()):
        if days.size > 2 and not (months % 12).any():
            return "yearly"
        return "quarterly" if several and not (months % 3).any() else "monthly"
    if (gaps % 7).any():
        return "daily"
    return "two-weekly" if several and gaps.min() == 14 and not (gaps % 14).any() else "weekly"


def _first_month(days: Array, months: int) -> int:
    """Return the month, from 0, in which steps of so many months begin.

    Dates that are all a step's first day, or all its last, say so. Otherwise it is January.
    """
    for starts in (days.astype("M8[D]"), days.astype("M8[D]") + DAY):
        offsets = starts.astype("M8[M]").astype(int) % months
        if (starts == starts.astype("M8[M]")).all() and not np.ptp(offsets):
            return int(offsets[0])
    return 0


def candidate_periods(frequency: str, steps: int) -> list[float]:
    """Return the cycles, in steps, that a record of this many steps could show."""
    cycles = [YEAR_DAYS / STEP_DAYS[frequency], *([7.0] if frequency == "daily" else [])]
    return [period for period in cycles if period > 2 and steps >= _LEAST_CYCLES * period]


@dataclass(frozen=True)
class TimeAxis:
    """`length` steps from `start`. Weeks are dated by their last day, months by their first."""

    start: np.datetime64
    length: int
    frequency: str

    @classmethod
    def spanning(cls, days: Array, frequency: str) -> "TimeAxis":
        first = days.min().astype("M8[D]")
        if months := STEP_MONTHS.get(frequency):
            month = first.astype("M8[M]")
            first = (month - (month.astype(int) - _first_month(days, months)) % months).astype(
                "M8[D]"
            )
        return cls(first, int(cls(first, 0, frequency).step_of(days.max())) + 1, frequency)

    @property
    def dates(self) -> Array:
        return self.date_of(np.arange(self.length))

    @property
    def steps_a_year(self) -> float:
        return YEAR_DAYS / STEP_DAYS[self.frequency]

    def date_of(self, steps: Array | float) -> Array:
        """Return the day of each step, which may be fractional or beyond the axis; NaT for NaN."""
        known = ~np.isnan(steps)
        at = np.where(known, steps, 0)
        if months := STEP_MONTHS.get(self.frequency):
            whole = np.floor(at).astype(int)
            days = (self.start.astype("M8[M]") + whole * months * MONTH).astype("M8[D]")
            days = days + ((at - whole) * STEP_DAYS[self.frequency]).astype(int) * DAY
        else:
            days = self.start + np.floor(at * STEP_DAYS[self.frequency] + 0.5).astype(int) * DAY
        return np.where(known, days, np.datetime64("NaT", "D"))

    def step_of(self, days: Array | np.datetime64) -> Array:
        """Return the last step dated on or before each day."""
        if months := STEP_MONTHS.get(self.frequency):
            apart = np.asarray(days.astype("M8[M]") - self.start.astype("M8[M]"))
            return apart.astype(int) // months
        elapsed = np.asarray(days.astype("M8[D]") - self.start).astype(int)
        return elapsed // int(STEP_DAYS[self.frequency])

    def first_days(self, steps: Array) -> Array:
        """Return the day on which each step's period begins."""
        if self.frequency in STEP_MONTHS:
            return self.date_of(steps)
        return np.asarray(self.date_of(steps - 1) + DAY)

    def step_holding(self, days: Array) -> Array:
        """Return the step in whose period each day lies."""
        return self.step_of(days) if self.frequency in STEP_MONTHS else self.step_of(days - DAY) + 1

    def ended_long_before(self, last: int) -> bool:
        """Return whether the axis goes on for ten years after that step."""
        return bool(self.date_of(self.length - 1) - self.date_of(last) > _ENDED_DAYS * DAY)

    def has_ended(self, last: int) -> bool:
        """Return whether a record whose `last` report is at that step is of interest only as
        history.
        """
        age = np.datetime64("today") - self.date_of(last)
        others_went_on = self.length - 1 - last > max(self.steps_a_year, 2)
        return bool(age > _ENDED_DAYS * DAY or others_went_on)

    def last_ended_by(self, day: np.datetime64) -> int:
        """Return the last step whose whole period lies on or before `day`."""
        if self.frequency in STEP_MONTHS:
            return int(self.step_of(day + DAY)) - 1
        return int(self.step_of(day))
