"""The latest reports of each series, as they are best read with what was known at a step."""

from dataclasses import dataclass

import numpy as np

from epidask.forecasting.screening import quality_flags as flag
from epidask.forecasting.screening.gaps import mend_gaps
from epidask.forecasting.screening.outliers import (
    flag_last,
    holiday_share,
    mend_holidays,
    mend_inner,
    noise_of,
)
from epidask.forecasting.screening.quality_flags import NEGATIVE, SET_ASIDE, SILENT, SOUND
from epidask.numerics.arrays import Array
from epidask.numerics.jit import kernel

_WINDOW_DAYS = 70
_WINDOW_STEPS = 30
# A note names what was found in this many of the latest steps, which the forecasts lean on.
_NOTED_DAYS = 35
_NOTED_STEPS = 6


@dataclass(frozen=True)
class Screened:
    """By series and step; the last axis is the window that ends at the step."""

    values: Array
    flags: Array
    other: Array
    """Where one report cannot settle it: the level under the other reading, and its chance."""


@kernel
def _screen(
    counts: Array, steps: Array, length: int, cycle: int, year: float, summed: bool, aside: int
) -> tuple[Array, Array, Array]:
    values = np.empty((counts.shape[0], steps.size, length))
    flags = np.zeros((counts.shape[0], steps.size, length), np.int8)
    other = np.zeros((counts.shape[0], steps.size, 2))
    raw = np.empty(length - aside)
    for row in range(counts.shape[0]):
        for at in range(steps.size):
            first = steps[at] + 1 - length
            for t in range(raw.size, length):
                values[row, at, t] = np.nan
                flags[row, at, t] = SET_ASIDE
            window = values[row, at, : raw.size]
            found = flags[row, at, : raw.size]
            for t in range(raw.size):
                raw[t] = window[t] = counts[row, first + t] if first + t >= 0 else np.nan
                if raw[t] < 0:
                    # It corrects the past, and says nothing of the present.
                    window[t] = np.nan
                    found[t] = NEGATIVE
            if 50 < year < 60:
                mend_holidays(counts[row], first, window, found, year)
            mend_gaps(raw, window, found, cycle, summed, other[row, at])
            noise = noise_of(window, cycle)
            mend_inner(window, found, cycle, noise)
            flag_last(window, found, cycle, noise, other[row, at])
            for t in range(raw.size - 1, -1, -1):
                if not np.isnan(raw[t]) or found[t] != SOUND:
                    break
                found[t] = SILENT
    return values, flags, other


@kernel
def holidays_ahead(counts: Array, origin: int, horizon: int, year: float) -> Array:
    """Return, by (series, horizon), the share of each coming week's cases that is likely to be
    reported.
    """
    out = np.ones((counts.shape[0], horizon))
    for row in range(counts.shape[0] if 50 < year < 60 else 0):
        for ahead in range(horizon):
            out[row, ahead] = holiday_share(counts[row], origin + 1 + ahead, origin + 1, year, 0)
    return out


def screen(
    counts: Array, steps: Array, cycle: int, year: float, *, summed: bool = True, aside: int = 0
) -> Screened:
    """Return the latest reports as they are best read at each step.

    `counts` are (series, time) new counts. Each step sees only the reports up to itself.

    The latest `aside` steps count as not reported.
    """
    length = (_WINDOW_DAYS if cycle > 1 else _WINDOW_STEPS) + aside
    return Screened(
        *_screen(
            np.ascontiguousarray(counts, float),
            np.asarray(steps, np.int64),
            length,
            cycle,
            float(year),
            summed,
            aside,
        )
    )


def reporting_days(flags: Array, raw: Array, horizon: int) -> Array:
    """Return, by (series, horizon), how many days' cases each coming day's report will hold.

    `flags` and `raw` are daily (series, window). Weekly reports are not imitated: a forecast of
    six zeros would say less than one of each day's cases.
    """
    weeks = np.s_[:, -14:]
    skipped = (flags[weeks] == flag.ROUTINE_GAP) & ~(raw[weeks] > 0)
    silent = skipped[:, 7:] & ~(raw[weeks][:, :7] > 0)
    days = np.zeros((len(raw), 14))
    held = np.zeros(len(raw))
    for day in range(14):
        held += 1
        days[:, day] = np.where(silent[:, day % 7], 0, held)
        held[~silent[:, day % 7]] = 0
    return days[:, 7 + np.arange(horizon) % 7]


def notes(flags: Array, cycle: int) -> list[str]:
    """Return a note for each series on what its (series, window) `flags` hold of its latest
    steps.
    """
    recent = flags[:, -(_NOTED_DAYS if cycle > 1 else _NOTED_STEPS) :]
    found = {
        text: (recent == code).any(axis=1)
        for code, text in flag.MEANINGS.items()
        if code not in flag.ROUTINE
    }
    return [
        "; ".join(text.replace("; ", ", and ") for text, where in found.items() if where[row])
        for row in range(len(flags))
    ]


if __name__ == "__main__":
    # On a new machine, this compiles the screening while other processes compile the models.
    from epidask.forecasting.screening import screen as imported

    imported.screen(np.ones((2, 2)), np.array([1]), 1, 52.0)
