"""Locations and diseases that are sums of others, and so must not be counted again."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from epidask.numerics.arrays import Array, carry_forward
from epidask.readers import vocabulary as known
from epidask.readers.cells.cumulative_counts import looks_cumulative
from epidask.readers.notes import Notes
from epidask.readers.questions import Question
from epidask.readers.totals.arithmetic import Hints, find_sums
from epidask.wording import listed

# The sum of the locations may differ from the file's own total by this share without a word;
# at this many times the total, something is counted twice.
_TOLERATED = 0.02
_DOUBLED = 1.5
_MOST_DISEASES_SEARCHED = 4


def _named(names: Sequence[str], declared: Collection[str]) -> set[str]:
    keys = set(map(known.key, declared))
    totals = {name for name in names if known.is_total(name) or known.key(name) in keys}
    nations = {name for name in names if known.key(name) in known.NATIONS}
    # 'US' among the states' numeric codes.
    if len(nations) == 1 and all(name[:1].isdigit() for name in set(names) - nations - totals):
        totals |= nations
    return set() if len(totals) == len(names) else totals


def _by_arithmetic(
    role: str, names: Sequence[str], views: Sequence[Array], hints: Hints, notes: Notes
) -> tuple[set[str], list[tuple[str, str]]]:
    """The totals in any of `views`, which are (label, series, time); and pairs of twins."""
    totals: set[str] = set()
    doubts: dict[str, list[str]] = {}
    for counts in views:
        found = find_sums(names, counts, hints, free=role == "location")
        totals |= {names[at] for at in found.parts}
        doubts |= {names[at]: [names[k] for k in parts] for at, parts in found.doubtful.items()}
    doubts = {name: parts for name, parts in doubts.items() if not totals & {name, *parts}}
    twins = [(name, parts[0]) for name, parts in doubts.items() if len(parts) == 1]
    for name, parts in list(doubts.items())[:3]:
        if len(parts) > 1:
            notes.doubt(
                "",
                f"{name!r} is kept, but is about the sum of {listed(parts, 3)}; if it is their "
                f"total, give --total {name!r}",
            )
    return totals, twins


def total_diseases(
    names: Sequence[str], counts: Array, declared: Collection[str], notes: Notes
) -> set[str]:
    """No model adds diseases up, so only a total of all the others is looked for."""
    if totals := _named(names, declared):
        return totals
    sizes = np.array([np.nansum(each) for each in counts])
    if not 0.9 < 2 * sizes.max() / max(sizes.sum(), 1e-300) < 1.1:
        return set()
    return _by_arithmetic("disease", names, [counts], Hints(), notes)[0] & {
        names[int(sizes.argmax())]
    }


def total_locations(
    names: Sequence[str],
    values: Mapping[str, Array],
    declared: Collection[str],
    hints: Hints,
    notes: Notes,
) -> set[str]:
    """`values` are (disease, location, time) by measure."""
    totals = _named(names, declared)
    rest = np.array([at for at, name in enumerate(names) if name not in totals])
    nations = {name for name in names if known.key(name) in known.NATIONS}
    hints = hints | Hints(frozenset(nations if len(nations) == 1 else ()))
    views = []
    for counts in values.values():
        # A total may show in only some diseases, as where another is given as a rate.
        filled = np.array([np.count_nonzero(each > 0) for each in counts])
        fullest = np.argsort(-filled, kind="stable")[:_MOST_DISEASES_SEARCHED]
        views += [counts[at][rest][:, None] for at in fullest]
        if len(counts) > 1 and counts.shape[2] < 100:
            views.append(counts[:, rest].swapaxes(0, 1))
    found, twins = _by_arithmetic("location", [names[at] for at in rest], views, hints, notes)
    seen: set[str] = set()
    for name, twin in sorted(twins, key=lambda pair: names.index(pair[0])):
        if name not in seen and found:
            # In a table of regions and their places, this is a region of one place.
            found.add(name)
        elif name not in seen and not seen:
            notes.doubt(
                "",
                f"{name!r} and {twin!r} have the same counts; if they are one place, give "
                f"--exclude {name!r}",
            )
        seen |= {name, twin}
    return totals | found


def check_against_total(
    source: str,
    diseases: Sequence[str],
    names: Sequence[str],
    values: Mapping[str, Array],
    totals: Collection[str],
    notes: Notes,
) -> str | None:
    """Hold the sum of the other locations against the largest total; its name if it is
    of them all.
    """
    marked = np.array([name in totals for name in names])
    first = next(iter(values.values()))
    sizes = np.sum([np.nansum(each, axis=1) for each in first], axis=0)
    top = int(np.where(marked, sizes, -np.inf).argmax())
    # Several totals may each cover a part, and an average is no total.
    partial = marked.sum() > 1 and sizes[top] < 0.9 * sizes[~marked].sum()
    if (
        not marked.any()
        or sizes[top] < sizes[~marked].max()
        or (partial and not known.is_whole(names[top]))
    ):
        return None
    for measure, counts in values.items():
        for disease, each in zip(diseases, counts, strict=True):
            whole = each[top]
            parts = each[~marked]
            if np.nansum(whole % 1) and np.nansum(whole) < np.nansum(parts, axis=1).max():
                continue
            if looks_cumulative(each[None]):
                whole = carry_forward(whole)[-1:]
                parts = carry_forward(parts)[:, -1:]
            ours = np.nansum(parts[:, ~np.isnan(whole)])
            theirs = np.nansum(whole)
            said = (
                f"the locations' {measure}{f' of {disease!r}' * (len(diseases) > 1)} add up to "
                f"{ours:,.0f}, but {names[top]!r} has {theirs:,.0f}"
            )
            if ours > _DOUBLED * theirs > 0 and known.is_whole(names[top]) and len(diseases) == 1:
                largest = [names[at] for at in np.argsort(-sizes) if not marked[at]]
                raise Question(
                    f"{source}: {said}, so some are counted twice. The largest are "
                    f"{listed(largest, 8)}. Name each that sums others with --total, or keep one "
                    f"level with --where. If {names[top]!r} is no total of them, give --exclude."
                )
            if abs(ours - theirs) > _TOLERATED * theirs + 1:
                notes.doubt("", said)
    return names[top]
