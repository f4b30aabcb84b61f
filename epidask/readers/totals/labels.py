"""Locations and diseases that are sums of others, and so must not be counted again."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from epidask.numerics.arrays import Array, carry_forward, nan_mean
from epidask.readers import vocabulary as known
from epidask.readers.cells.cumulative_counts import looks_cumulative
from epidask.readers.notes import Notes
from epidask.readers.questions import Question
from epidask.readers.table.layouts import APART
from epidask.readers.totals.arithmetic import Hints, find_mean, find_sums
from epidask.readers.totals.strata import age_span, by_age
from epidask.wording import listed

# The sum of the locations may differ from the file's own total by this share without a word;
# at this many times the total, something is counted twice.
_TOLERATED = 0.02
_DOUBLED = 1.5
_MOST_DISEASES_SEARCHED = 4

_MOST_PLACES_SEARCHED = 20
Parts = Mapping[str, Sequence[str] | None]
"""The parts of each total; None where it is known only by its name."""


def _named(names: Sequence[str], declared: Collection[str]) -> set[str]:
    keys = set(map(known.key, declared))
    totals = {name for name in names if known.is_total(name) or known.key(name) in keys}
    nations = {name for name in names if known.key(name) in known.NATIONS}
    # 'US' among the states' numeric codes.
    if len(nations) == 1 and all(name[:1].isdigit() for name in set(names) - nations - totals):
        totals |= nations
    return set() if len(totals) == len(names) else totals


def _by_arithmetic(
    names: Sequence[str], views: Sequence[Array], hints: Hints, notes: Notes
) -> tuple[dict[str, list[str]], list[tuple[str, str]]]:
    """Return the totals in any (label, series, time) view with their parts, and pairs of twins."""
    totals: dict[str, list[str]] = {}
    doubts: dict[str, list[str]] = {}
    for counts in views:
        found = find_sums(names, counts, hints)
        totals |= {names[at]: [names[k] for k in parts] for at, parts in found.parts.items()}
        doubts |= {names[at]: [names[k] for k in parts] for at, parts in found.doubtful.items()}
    doubts = {name: parts for name, parts in doubts.items() if not totals.keys() & {name, *parts}}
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
    names: Sequence[str], counts: Array, declared: Collection[str]
) -> tuple[set[str], set[str]]:
    """Return the totals of all diseases, and the diseases that are sums of some others."""
    totals = _named(names, declared)
    rest = [at for at, name in enumerate(names) if name not in totals]
    # 'Hepatitis A' lies in 'Hepatitis'.
    children = {
        names[at]: [
            names[other]
            for other in rest
            if known.words(names[other])[:-1] == known.words(names[at])
        ]
        for at in rest
    }
    hints = Hints(children={name: held for name, held in children.items() if len(held) > 1})
    sizes = np.nansum(counts, axis=(0, 2))
    largest = np.argsort(-sizes)[:_MOST_PLACES_SEARCHED]
    found = find_sums([names[at] for at in rest], counts[:, largest][rest], hints)
    sums = {names[rest[at]]: len(parts) for at, parts in found.parts.items()}
    of_all = {
        name
        for name, parts in sums.items()
        if parts == len(rest) - len(sums) and name not in hints.children
    }
    if not totals:
        totals = of_all
    return totals, set(sums) - totals


def _holding_others(
    pairs: Sequence[Sequence[str]], counts: Array, is_count: bool, declared: Collection[str]
) -> set[str]:
    """Return the first halves of joint labels that hold other first halves."""
    halves, place = np.unique([one for one, _ in pairs], return_inverse=True)
    names = halves.tolist()
    wholes = _named(names, declared)
    rest = [name for name in names if name not in wholes]
    if all(map(age_span, rest)):
        wholes |= set(by_age(rest))
    if not is_count:
        return wholes
    others, series = np.unique([other for _, other in pairs], return_inverse=True)
    cube = np.full((halves.size, others.size, counts.shape[-1]), np.nan)
    cube[place, series] = counts
    kept = [at for at, name in enumerate(names) if name not in wholes]
    found = find_sums([names[at] for at in kept], cube[kept], Hints())
    return wholes | {names[kept[at]] for at in found.parts}


def joint_totals(
    names: Sequence[str], counts: Array, is_count: bool, declared: Collection[str]
) -> set[str]:
    """Return the labels that join two columns and have a half that is a total of others present."""
    pairs = [name.split(APART, 1) for name in names]
    totals = set()
    for ordered in (pairs, [pair[::-1] for pair in pairs]):
        wholes = _holding_others(ordered, counts, is_count, declared)
        has_parts = {other for one, other in ordered if one not in wholes}
        for name, (one, other) in zip(names, ordered, strict=True):
            if one in wholes and other in has_parts:
                totals.add(name)
    return totals


def mean_locations(names: Sequence[str], values: Array, declared: Collection[str]) -> set[str]:
    """Return the rows for the whole, among (location, time) values that are no counts."""
    if named := _named(names, declared):
        return named
    if (found := find_mean(values)) is not None:
        return {names[found]}
    nations = [at for at, name in enumerate(names) if known.key(name) in known.NATIONS]
    if len(nations) != 1 or len(names) < 3:
        return set()
    # Among other countries, a nation would not be the one that keeps nearest to their mean.
    distances = nan_mean(np.abs(values - nan_mean(values, axis=0)))
    return {names[nations[0]]} if np.nanargmin(np.r_[distances, np.inf]) == nations[0] else set()


def total_locations(
    names: Sequence[str],
    values: Mapping[str, Array],
    declared: Collection[str],
    hints: Hints,
    notes: Notes,
) -> Parts:
    """Return the totals among the locations. `values` are (disease, location, time) by outcome."""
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
    found, twins = _by_arithmetic([names[at] for at in rest], views, hints, notes)
    seen: set[str] = set()
    first = next(iter(values.values()))
    for name, twin in sorted(twins, key=lambda pair: names.index(pair[0])):
        if name not in seen and found:
            # In a table of regions and their places, this is a region of one place.
            found[name] = [twin]
        elif not seen and np.array_equal(
            first[:, names.index(name)], first[:, names.index(twin)], equal_nan=True
        ):
            notes.doubt(
                "",
                f"{name!r} and {twin!r} have the same counts; if they are one place, give "
                f"--exclude {name!r}",
            )
        seen |= {name, twin}
    return {**dict.fromkeys(totals), **found}


def check_against_total(
    source: str,
    diseases: Sequence[str],
    names: Sequence[str],
    values: Mapping[str, Array],
    totals: Collection[str],
    notes: Notes,
) -> str | None:
    """Hold the other locations' sum against the largest total; its name if it is of them all."""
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
    for outcome, counts in values.items():
        for disease, each in zip(diseases, counts, strict=True):
            whole = each[top]
            parts = each[~marked]
            if np.nansum(whole % 1) and np.nansum(whole) < np.nansum(parts, axis=1).max():
                continue
            if looks_cumulative(each[None]):
                whole = carry_forward(whole)[-1:]
                parts = carry_forward(parts)[:, -1:]
            both = ~np.isnan(whole) & ~np.isnan(parts).all(axis=0)
            by_step = np.nansum(parts[:, both], axis=0)
            ours, theirs = by_step.sum(), whole[both].sum()
            which = f" of {disease!r}" if len(diseases) > 1 else ""
            said = (
                f"the locations' {outcome}{which} add up to "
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
            elif (apart := np.abs(by_step - whole[both]).sum()) > 2 * _TOLERATED * theirs + 1:
                notes.doubt("", f"{said}, and step by step they are {apart:,.0f} apart")
    return names[top]
