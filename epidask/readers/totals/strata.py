"""A location's counts from its parts, such as ages or counties, with nothing counted twice."""

import re
from collections.abc import Collection, Sequence
from itertools import compress

import numpy as np
import pandas as pd

from epidask.numerics.arrays import Array, carry_forward, last_reported, missing_where
from epidask.readers import vocabulary as known
from epidask.readers.cells.dates import is_date
from epidask.readers.cells.numbers import is_missing
from epidask.readers.notes import Notes
from epidask.readers.totals.arithmetic import Hints, find_sums
from epidask.wording import listed

# With more labels than this, a column names places, which are compared location by location.
_MOST_STRATA = 120
_OLDEST = 100
# A whole has at least this share of its parts' counts, and is usually within the second of them.
_LEAST_WHOLE = 0.6
_NEAR_ITS_PARTS = 0.15


def age_span(label: str) -> tuple[float, float] | None:
    """Return the years from and to of an age group such as '00-14', '65+' or '<5'."""
    if match := re.search(r"(\d+)\D{1,6}?(\d+)", label):
        return int(match[1]), int(match[2]) if int(match[2]) < _OLDEST else np.inf
    if match := re.search(r"(\d+) ?(\+|and over|or older|plus)|(?:>=|≥) ?(\d+)", label):
        return int(match[1] or match[3]), np.inf
    return (0, int(match[1]) - 1) if (match := re.search(r"(?:<|under) ?(\d+)", label)) else None


def by_age(labels: Sequence[str]) -> dict[str, list[str]]:
    """Return each age group that holds others."""
    if any(re.search("mon|mo\\b|week|day", label, re.I) for label in labels):
        return {}
    spans = {label: span for label in labels if (span := age_span(label))}
    held = {
        label: [
            o for o, (a, b) in spans.items() if low <= a and b <= high and (a, b) != (low, high)
        ]
        for label, (low, high) in spans.items()
    }
    return {
        label: [each for each in labels if each != label] if spans[label] == (0, np.inf) else inside
        for label, inside in held.items()
        if inside
    }


def _by_arithmetic(
    table: pd.DataFrame, column: str, series: Array, notes: Notes
) -> dict[str, list[str]]:
    label, names = pd.factorize(table[column])
    other = table.groupby([each for each in table if each != column]).ngroup().to_numpy()
    kept = np.isin(other, np.argsort(-np.bincount(other), kind="stable")[:200])
    group = np.unique(other[kept], return_inverse=True)[1]
    counts = np.full((len(names), group.max() + 1, series.shape[1]), np.nan)
    counts[label[kept], group] = series[table.index[kept]]
    # A row that names no part may be the whole, or what the parts leave over.
    blank = frozenset(filter(is_missing, names))
    hints = Hints(blank)
    if not (counts == 0).any() and np.isnan(counts).mean() > 0.5:
        # The table has rows only where there are cases, so an absent one counts as zero.
        counts = np.nan_to_num(counts)
    found = find_sums(list(names), counts, hints, free=len(names) <= 30)
    for whole, parts in found.doubtful.items():
        if len(parts) == len(names) - 1:
            notes.doubt(
                "",
                f"{names[whole]!r} in {column!r} is added to the rest, but is about their sum; if "
                f"it is their total, give --total {names[whole]!r}",
            )
    for at in (at for at, name in enumerate(names) if name in blank and at not in found.parts):
        rest = np.nansum(np.delete(counts, at, axis=0)[:, ~np.isnan(counts[at])])
        if 0.7 * rest < np.nansum(counts[at]) < 1.5 * rest and at not in found.doubtful:
            notes.doubt(
                "",
                f"rows without a {column!r} are added to the others, but are about as large as "
                f"their sum; if they are the total, give --total {names[at]!r}",
            )
    return {names[whole]: list(names[parts]) for whole, parts in found.parts.items()}


def _holders(
    table: pd.DataFrame, column: str, series: Array, declared: Collection[str], notes: Notes
) -> dict[str, list[str]]:
    """Return the labels of `column` that hold others, with those."""
    labels = list(table[column].unique())
    wholes = [each for each in labels if known.is_total(each) or each in declared]
    rest = [each for each in labels if each not in wholes]
    spans = {each for each in rest if age_span(each)}
    is_age = known.has(column, known.AGES) or (
        len(spans) > len(rest) / 2 and not any(map(is_date, spans))
    )
    held = by_age(rest) if is_age else {}
    table = table[table[column].isin(set(rest) - set(held))]
    if table[column].nunique() > 2:
        # A band of ages holds no band outside it, whatever their counts.
        found = _by_arithmetic(table, column, series, notes)
        held |= {label: each for label, each in found.items() if not (is_age and label in spans)}
    for label, inside in held.items():
        if len(inside) >= len(rest) - len(held):
            held[label] = [each for each in rest if each != label]
            if label:
                notes.settle_total(label)
    if held:
        notes.add("", f"in {column!r}, {listed(held, 4)} holds other rows, and stands for them")
    return dict.fromkeys(wholes, rest) | held


def _counted(
    table: pd.DataFrame,
    columns: Sequence[str],
    series: Array,
    declared: Collection[str],
    notes: Notes,
) -> Array:
    """Blank out parts that another row holds.

    Returns for each series the columns in which it is the whole, as bits.
    """
    pattern = np.zeros(len(table), int)
    for bit, column in enumerate(columns):
        places = table[column].nunique() > _MOST_STRATA or not known.has(column, known.STRATA)
        # A county's name says nothing in another state.
        scopes = (
            [rows for _, rows in table.groupby("location")]
            if places and table[column].nunique() > 12
            else [table]
        )
        for scope in (rows for rows in scopes if rows[column].nunique() > 1):
            others = [each for each in table if each != column]
            for label, inside in _holders(scope, column, series, declared, notes).items():
                wholes = scope[scope[column] == label]
                if (
                    len(inside) >= scope[column].nunique() - 1
                    or known.is_total(label)
                    or label in declared
                ):
                    pattern[wholes.index] |= 1 << bit
                    continue
                pairs = (
                    scope[scope[column].isin(inside)]
                    .reset_index()
                    .merge(wholes.reset_index(), on=others)
                )
                part = pairs["index_x"].to_numpy()
                whole = pairs["index_y"].to_numpy()
                series[part] = np.where(np.isnan(series[whole]), series[part], np.nan)
    return pattern


def blank_rows_as_wholes(
    table: pd.DataFrame, columns: Sequence[str], series: Array, cumulative: bool, notes: Notes
) -> None:
    """Blank out the parts of rows that name no finer place, as such a row is the whole.

    Rows that are far too small to be wholes are what the named places leave over, and are added.
    """
    places = [each for each in columns if not known.has(each, known.STRATA)]
    is_blank = table[places].map(is_missing).to_numpy(bool)
    patterns = np.unique(is_blank[is_blank.any(axis=1)], axis=0) if is_blank.any() else ()
    # A column that only says which places are blank, such as 'Admin1', tells no parts apart.
    by_pattern = table.groupby(is_blank @ 2 ** np.arange(len(places)))
    telling = [
        each
        for each in (columns if len(patterns) else ())
        if known.has(each, known.ALL_PLACES) or by_pattern[each].nunique().max() > 1
    ]
    for pattern in sorted(patterns, key=np.sum):
        blank = list(compress(places, pattern))
        group = (
            table.groupby(["target", *(each for each in telling if each not in blank)])
            .ngroup()
            .to_numpy()
        )
        is_whole = (is_blank == pattern).all(axis=1)
        whole_of = np.full(group.max() + 1, -1)
        whole_of[group[is_whole]] = np.flatnonzero(is_whole)
        parts = np.flatnonzero(
            (is_blank <= pattern).all(axis=1) & ~is_whole & (whole_of[group] >= 0)
        )
        wholes = whole_of[group[parts]]
        both = ~np.isnan(series[parts]) & ~np.isnan(series[wholes])
        if not (theirs := series[parts][both].sum()):
            continue
        beside = np.zeros(series.shape, bool)
        np.logical_or.at(beside, wholes, both)
        ratio = series[beside].sum() / theirs
        notes.conventions[f"blank {blank}"] = ratio > _LEAST_WHOLE
        if ratio > _LEAST_WHOLE:
            series[parts] = np.where(both | cumulative, np.nan, series[parts])
            said = f"rows without a {listed(blank)} are taken as the whole, and stand for its parts"
            if abs(ratio - 1) < _NEAR_ITS_PARTS:
                notes.add("", said)
            else:
                notes.doubt(
                    "",
                    f"{said}, though they have {ratio:.2g} times as many; if they are a further "
                    "part, fill in a name for it",
                )


def _carried(parts: Array, unknown: Array) -> tuple[Array, bool]:
    """Return cumulative parts with the days that they skip filled, and whether one is kept past its
    end.

    A part that ends has been shared out to the others if the sum does not fall without it.
    """
    filled = np.where(unknown[:, None], parts, carry_forward(parts))
    ends = last_reported(parts)[:, -1]
    kept = False
    for at in np.flatnonzero(~unknown & (ends >= 0) & (ends < ends.max())):
        end = ends[at]
        rest = np.nansum(filled, axis=0) - np.nan_to_num(filled[at])
        usual = rest[end] - rest[max(end - 1, 0)]
        if rest[end + 1] - rest[end] - usual > parts[at, end] / 2 > usual / 2:
            filled[at, end + 1 :] = np.nan
        else:
            kept |= parts[at, end] > 0
    return filled, kept


def _ranks(pattern: Array, columns: int) -> Array:
    """Return each row's rank, which is higher if it is the whole in more columns.

    Of totals by age and by sex, one wins.
    """
    wholes = np.array([each.bit_count() for each in pattern.tolist()])
    return np.asarray((wholes << columns) + pattern)


def _used(rank: Array, reported: Array) -> Array:
    """Return, by (part, day), on each day, the rows of the highest rank that reported."""
    highest = np.where(reported, rank[:, None], -1).max(axis=0)
    return np.asarray(rank[:, None] == highest)


def summed(
    table: pd.DataFrame,
    columns: Sequence[str],
    series: Array,
    cumulative: bool,
    declared: Collection[str],
    notes: Notes,
) -> Array:
    """Return one series for each `target` of `table`, whose rows describe those of `series`."""
    rank = _ranks(_counted(table, columns, series, declared, notes), len(columns))
    unknown = table[list(columns)].map(known.is_unknown).any(axis=1).to_numpy()
    out = np.empty((table["target"].max() + 1, series.shape[1]))
    for target, rows in table.groupby("target").indices.items():
        parts = series[rows]
        reported = ~np.isnan(parts)
        if cumulative and rows.size > 1:
            parts, kept = _carried(parts, unknown[rows])
            if kept:
                notes.doubt(
                    "",
                    f"some {listed(columns)} stop reporting; their last cumulative count stays in "
                    "the sum",
                )
        total = np.nansum(np.where(_used(rank[rows], reported), parts, 0), axis=0)
        out[target] = missing_where(~reported.any(axis=0), total)
    return out


def weighted_means(
    table: pd.DataFrame,
    columns: Sequence[str],
    series: Array,
    declared: Collection[str],
    notes: Notes,
) -> Array:
    """Return the sum of v d / the sum of d, and then the sum of d, for values v with denominators
    d.

    The first half of the table has the values, and the second their denominators in the same order.
    """
    values, weights = np.split(series, 2)
    weights = missing_where(np.isnan(values), weights)
    products = np.concatenate([values * weights, weights])
    sums, weights = np.split(summed(table, columns, products, False, declared, notes), 2)
    return np.concatenate([sums / missing_where(weights == 0, weights), weights])


def wholes_alone(
    table: pd.DataFrame, columns: Sequence[str], series: Array, declared: Collection[str]
) -> Array | None:
    """Return the rows for each target's whole, where values cannot be added, or None unless each
    target has one.
    """
    is_whole = np.ones(len(table), bool)
    for column in columns:
        labels = list(table[column].unique())
        holding = by_age(labels)
        wholes = [
            label
            for label in labels
            if known.is_total(label)
            or label in declared
            or len(holding.get(label, ())) == len(labels) - 1
        ]
        is_whole &= table[column].isin(wholes).to_numpy()
    is_whole |= table.groupby("target")["target"].transform("size").to_numpy() == 1
    if table.loc[is_whole, "target"].tolist() != list(range(table["target"].max() + 1)):
        return None
    return series[is_whole]
