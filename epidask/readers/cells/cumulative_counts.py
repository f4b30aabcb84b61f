"""New, cumulative or year-to-date: telling them apart, and converting the last."""

from collections.abc import Collection

import numpy as np
from scipy.special import ndtr

from epidask.errors import InputError
from epidask.numerics.arrays import Array, carry_forward, changes, nan_mean, trailing
from epidask.readers.notes import Notes
from epidask.readers.questions import Choice, Question
from epidask.timeaxis import DAY

_LEAST_CHANGES = 12
_CUMULATIVE_SHARE = 0.95
# New counts do not rise this many times with hardly a fall.
_LONGEST_SURGE = 40
_EXTRA_NOISE = 0.07
_LEAST_BITS = 8
_BITS_A_FALL = 4


def years_of(days: Array, frequency: str | None) -> Array:
    """Return the year of each step. A week belongs to the year of its middle day."""
    return (days - (3 if frequency == "weekly" else 0) * DAY).astype("M8[Y]")


def rising_share(values: Array) -> tuple[float, int]:
    """Return the share of rises among the changes from one report to the next, and their number.

    Where most changes are rises, they may count by size instead: corrections are small.
    """
    rises = np.zeros(2)
    falls = np.zeros(2)
    for block in values:
        change = changes(block)
        rises += (change > 0).sum(), change[change > 0].sum()
        falls += (change < 0).sum(), -change[change < 0].sum()
    by_number, by_size = rises / np.maximum(rises + falls, 1e-300)
    return max(by_number, by_size * (by_number > 0.8)), int(rises[0] + falls[0])


def looks_cumulative(values: Array) -> bool:
    share, count = rising_share(values)
    return share >= _CUMULATIVE_SHARE and count >= _LEAST_CHANGES


def rises_alone(values: Array, cases: Array) -> bool:
    """Return whether another outcome is a running total beside new cases."""
    return (
        looks_cumulative(values) and rising_share(values)[0] > 0.99 and not looks_cumulative(cases)
    )


def evidently_cumulative(values: Array) -> bool | None:
    """Return whether the counts are cumulative, or None where they leave any doubt."""
    share, count = rising_share(values)
    return None if count < 5 * _LEAST_CHANGES or 0.7 < share < 0.99 else bool(share >= 0.99)


def check_one_kind(are_cumulative: Collection[bool | None], which: str) -> None:
    """Refuse sources of which some hold new counts and others running totals."""
    if True in are_cumulative and False in are_cumulative:
        raise InputError(
            f"{which} have new counts and some cumulative. Ingest them apart, or give --cumulative "
            "or --no-cumulative if that is wrong."
        )


def changing(values: Array) -> Array:
    """Return the (series, time) values of those series whose reports are not all the same."""
    values = values.reshape(-1, values.shape[-1])
    return np.asarray(values[np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)])


def restarts_yearly(values: Array, days: Array, frequency: str) -> bool:
    """Return whether series that rise within a year mostly collapse at the first report of the
    next.
    """
    reported = np.where(np.isnan(values), np.nan, years_of(days, frequency).astype(float))
    new_year = changes(reported) > 0
    change = changes(values)
    before = carry_forward(values)[..., :-1]
    within = change[~new_year]
    across = (change / np.where(before > 0, before, np.nan))[new_year]
    rises = (within > 0).sum()
    falls = (within < 0).sum()
    collapsed = (across < -0.5).sum() > (across >= -0.5).sum()
    return bool(rises >= _LEAST_CHANGES and falls <= 0.05 * rises and collapsed)


def from_year_to_date(values: Array, days: Array, frequency: str | None) -> Array:
    """Return the new counts, in which a report after a gap holds all that was added since the one
    before.
    """
    out = np.empty_like(values)
    years = years_of(days, frequency)
    for year in np.unique(years):
        part = values[..., years == year]
        out[..., years == year] = part - np.nan_to_num(
            np.concatenate([np.zeros_like(part[..., :1]), carry_forward(part)[..., :-1]], axis=-1)
        )
    return out


def prefer_fuller_year(one: Array, other: Array, days: Array, frequency: str | None) -> Array:
    """Return the fuller of two accounts of the same counts, for each series and year."""
    out = one.copy()
    years = years_of(days, frequency)
    for year in np.unique(years):
        ours = one[..., years == year]
        theirs = other[..., years == year]
        fuller = np.isnan(theirs).sum(-1, keepdims=True) < np.isnan(ours).sum(-1, keepdims=True)
        out[..., years == year] = np.where(fuller, theirs, ours)
    return out


def _too_steady_to_be_new(values: Array) -> bool:
    """Return whether series that hardly ever fall do so more steadily than noisy new counts could.

    New counts that grow fast never fall either.
    """
    values = changing(values)[:2000]
    change = changes(values)
    level = np.maximum(carry_forward(values)[:, :-1], 1)
    if np.count_nonzero(change > 0, axis=1).max() >= _LONGEST_SURGE:
        return True
    # The chance of no fall at each step, were they new counts with Poisson noise and a little more.
    usual = np.nan_to_num(nan_mean(trailing(change, 3)))
    chance = ndtr(usual / np.sqrt(2 * level + (_EXTRA_NOISE * level) ** 2))
    telling = (change >= 0) & (chance < 0.9) & (level > 5)
    bits = -np.log2(np.maximum(chance[telling], 0.5)).sum() - _BITS_A_FALL * (change < 0).sum()
    bends = (np.abs(np.diff(change)) / np.sqrt(6 * level[:, 1:]))[
        ~np.isnan(np.diff(change)) & (level[:, 1:] > 20)
    ]
    smooth = bends.size >= 8 and np.median(bends) < 0.25 and np.nanmedian(change / level) < 0.2
    return bool(bits >= _LEAST_BITS or smooth)


def kind_of_counts(values: Array, hint: str | None, what: str, notes: Notes) -> tuple[str, str]:
    """Return 'new' or 'cumulative', and the evidence. `hint` is what the column's name suggests."""
    share, count = rising_share(values)
    evidence = f"{share:.0%} of {count:,} changes are upward"
    if hint == "new" or (hint and (share >= 0.8 or not count)):
        return hint, "as the columns suggest"
    if count < _LEAST_CHANGES:
        if share == 1 and count >= 4:
            notes.doubt(
                "",
                "the counts only rise, but too few times to tell; they are taken as new "
                "(--cumulative overrides)",
            )
        return "new", evidence
    if share >= _CUMULATIVE_SHARE and _too_steady_to_be_new(values):
        return "cumulative", evidence
    if share >= _CUMULATIVE_SHARE or (share > 0.85 and count >= 3 * _LEAST_CHANGES):
        raise Question(
            f"{what} could be new counts that grow, or cumulative ones ({evidence}). Give "
            "--cumulative or --no-cumulative.",
            [
                Choice("each count is of its own period alone", {"cumulative": False}),
                Choice("each count is the total so far", {"cumulative": True}),
            ],
        )
    return "new", evidence
