"""The latest reports of each series, as they are best read with what was known at a step."""

from dataclasses import dataclass

import numpy as np

from epidask.forecasting.screening import quality_flags as flag
from epidask.forecasting.screening.gaps import mend_gaps
from epidask.forecasting.screening.holidays import mend_holidays, reported_shares
from epidask.forecasting.screening.outliers import flag_last, mend_inner, noise_of
from epidask.forecasting.screening.quality_flags import NEGATIVE, SET_ASIDE, SILENT, SOUND
from epidask.forecasting.screening.windows import Windows
from epidask.numerics.arrays import Array, at_steps, ceil_divide, missing_where

_WINDOW_DAYS = 70
_WINDOW_STEPS = 30
# A note names what was found in this many of the latest steps, which the forecasts lean on.
_NOTED_DAYS = 35
_NOTED_STEPS = 6
# So many reports are screened at once, which stay in the processor's cache.
_CELLS_AT_ONCE = 100_000


@dataclass(frozen=True)
class Screened:
    """By series and step; the last axis is the window that ends at the step."""

    values: Array
    flags: Array
    other: Array
    """Where one report cannot settle it: the level under the other reading, and its chance."""


def _mended(counts: Array, steps: Array, cycle: int, year: float, summed: bool) -> Windows:
    """Return the screened windows of (series, time) counts at the (window, time) `steps`."""
    raw = np.ascontiguousarray(at_steps(counts, steps)).reshape(-1, steps.shape[1])
    # A negative count corrects the past, and says nothing of the present.
    is_negative = raw < 0
    flags = np.where(is_negative, np.int8(NEGATIVE), np.int8(SOUND))
    windows = Windows(raw, missing_where(is_negative, raw), flags, np.zeros((len(raw), 2)), cycle)
    covered, place = np.unique(steps, return_inverse=True)
    # It looks a year back or more, so no window learns of what came after its origin.
    shares = reported_shares(counts, covered, year, slack=1)
    if (shares < 1).any():
        mend_holidays(windows, shares[:, place].reshape(raw.shape))
    mend_gaps(windows, summed)
    noise = noise_of(windows)
    mend_inner(windows, noise)
    flag_last(windows, noise)
    is_blank = np.isnan(raw) & (flags == SOUND)
    flags[np.logical_and.accumulate(is_blank[:, ::-1], axis=1)[:, ::-1]] = SILENT
    return windows


def screen(
    counts: Array, steps: Array, cycle: int, year: float, *, summed: bool = True, aside: int = 0
) -> Screened:
    """Return the latest reports as they are best read at each step.

    `counts` are (series, time) new counts. Each step sees only the reports up to itself.

    The latest `aside` steps count as not reported.
    """
    length = _WINDOW_DAYS if cycle > 1 else _WINDOW_STEPS
    shape = len(counts), len(steps)
    screened = Screened(
        values=np.full((*shape, length + aside), np.nan),
        flags=np.full((*shape, length + aside), SET_ASIDE, np.int8),
        other=np.empty((*shape, 2)),
    )
    in_windows = np.asarray(steps, int)[:, None] - aside + np.arange(1 - length, 1)
    if not in_windows.size:
        return screened
    size = ceil_divide(_CELLS_AT_ONCE, in_windows.size)
    for first in range(0, len(counts), size):
        some = slice(first, first + size)
        windows = _mended(counts[some], in_windows, cycle, year, summed)
        screened.values[some, :, :length] = windows.values.reshape(-1, *in_windows.shape)
        screened.flags[some, :, :length] = windows.flags.reshape(-1, *in_windows.shape)
        screened.other[some] = windows.other.reshape(-1, len(steps), 2)
    return screened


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
