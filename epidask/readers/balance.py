"""The account of a reading's counts: what the files hold, what is left out and why, and the rest.

Each step that is meant to leave counts out enters them here. Counts that any other step loses or
doubles make the balance fail.
"""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from epidask.errors import InputError
from epidask.numerics.arrays import Array

Sums = Mapping[str, float]
"""A number for each outcome, such as cases and deaths."""
EXCLUDED = "in what --exclude names"
TOTALS = "in totals"
REPEATED = "in repeated rows"
YEAR_TO_DATE = "that year-to-date counts repeat"


def sums_of(values: Mapping[str, Array]) -> dict[str, float]:
    """Return the sum of each outcome's array, taken a slice at a time to spare memory."""
    return {name: float(sum(map(np.nansum, each))) for name, each in values.items()}


def _figure(count: float) -> str:
    return f"{count:,.2f}".removesuffix(".00")


@dataclass(frozen=True)
class Balance:
    in_files: Sums = field(default_factory=dict)
    """It is empty for values that are no counts, which cannot be added."""
    left_out: Mapping[tuple[str, str], float] = field(default_factory=dict)
    """The counts that were left out, by outcome and reason."""

    def __add__(self, other: "Balance") -> "Balance":
        in_files, left_out = Counter(self.in_files), Counter(self.left_out)
        in_files.update(other.in_files)
        left_out.update(other.left_out)
        return Balance(dict(in_files), dict(left_out))

    def less(self, why: str, before: Sums, after: Sums) -> "Balance":
        """Return the balance after a step that took the counts from `before` to `after`."""
        changes = {
            (outcome, why): before.get(outcome, 0) - after.get(outcome, 0)
            for outcome in self.in_files
            if not math.isclose(before.get(outcome, 0), after.get(outcome, 0), rel_tol=1e-12)
        }
        return self + Balance({}, changes)

    def reasons(self, outcome: str) -> dict[str, float]:
        """Return the counts of an outcome that were left out, by reason."""
        return {why: count for (own, why), count in self.left_out.items() if own == outcome}

    def kept(self, outcome: str) -> float:
        """Return what the tensor must hold of an outcome."""
        return self.in_files[outcome] - sum(self.reasons(outcome).values())

    def _in_words(self, outcome: str) -> str:
        steps = [
            f"{'less' if count > 0 else 'plus'} {_figure(abs(count))} {why}"
            for why, count in self.reasons(outcome).items()
        ]
        return ", ".join([f"{_figure(self.in_files[outcome])} in the input", *steps])

    def lines(self) -> list[str]:
        """Return a line for each outcome."""
        return [
            f"balance of {outcome}: {self._in_words(outcome)}; {_figure(self.kept(outcome))} kept"
            for outcome in self.in_files
        ]

    def check(self, source: str, in_tensor: Sums) -> None:
        """Refuse a tensor whose counts are not those that the balance leaves."""
        for outcome, opening in self.in_files.items():
            found = in_tensor.get(outcome, 0)
            if abs(found - self.kept(outcome)) > 1e-9 * abs(opening) + 1e-6:
                raise InputError(
                    f"{source}: the {outcome} do not balance. There are {self._in_words(outcome)}, "
                    f"but the tensor would hold {_figure(found)}. This happens where two dates of "
                    "a series fall in one step. Correct the dates, or give --frequency daily."
                )
