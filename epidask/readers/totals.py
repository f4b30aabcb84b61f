"""Locations and diseases that are sums of the others, and so must not be counted again."""

from collections.abc import Sequence

import numpy as np

from epidask.numerics.arrays import Array
from epidask.readers import vocabulary as known
from epidask.readers.options import Notes, listed

_LEAST_STEPS = 8


def _sum_of_the_rest(counts: Array) -> tuple[int, str] | None:
    """The largest of (label, cell) series, if it is 'exactly' or 'nearly' the sum of the others."""
    sizes = np.nansum(counts, axis=1)
    top = int(sizes.argmax())
    if np.count_nonzero(sizes) < 3 or not 0.9 < 2 * sizes[top] / sizes.sum() < 1.1:
        return None
    counted = counts[top] > 0
    whole = counts[top, counted]
    excess = np.abs(np.nansum(counts[:, counted], axis=0) - 2 * whole)
    second = np.nan_to_num(counts[np.argsort(sizes)[-2], counted])
    # Series in fixed proportion can add up by chance.
    if whole.size >= _LEAST_STEPS and not excess.any() and np.ptp(second / whole) > 0.02:
        return top, "exactly"
    return (top, "nearly") if np.mean(excess <= 0.03 * whole) >= 0.9 else None


def total_labels(
    role: str, names: list[str], counts: Array, declared: Sequence[str], notes: Notes
) -> set[str]:
    """Which of `names`, the labels of the first axis of `counts`, are totals."""
    declared_keys = set(map(known.key, declared))
    totals = {name for name in names if known.is_total(name) or known.key(name) in declared_keys}
    if len(totals) == len(names):
        return set()
    if not totals and (found := _sum_of_the_rest(counts.reshape(len(names), -1))):
        name, how = names[found[0]], found[1]
        if how == "exactly" or known.key(name) in known.NATIONS:
            totals = {name}
        else:
            notes.add(
                "",
                f"{name!r} is kept but is near the sum of the other {role}s; if it is a "
                "total, give --exclude",
            )
    if totals:
        notes.add("", f"totals left out (--keep-totals keeps them): {listed(sorted(totals))}")
    return totals
