"""Which series are sums of others, from their numbers and from what the file says of them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from epidask.numerics.arrays import Array
from epidask.readers.cells.cumulative_counts import looks_cumulative

# How far a total may be from its parts' sum, as a share of it: on the numbers' own evidence, and
# where its name or code marks it.
_NEAR = 0.1
_NEAR_IF_MARKED = 0.03
# The evidence, in bits, that is needed beyond what picking the parts could explain.
_LEAST_BITS = 8
# Chance alone gives about one bit a cell where a sum is not exact.
_CHANCE_BITS = 1.5
_MOST_CELLS = 6000
_MOST_CANDIDATES = 300
# Any subset is tried as the parts for this many candidates, among at most this many series.
_FREE_CANDIDATES = 40
_FREE_SERIES = 1500

# A mean misses by under this share of what chance would give, and is no copy of one location.
_MEAN_MISS = 0.12
_MOST_WEIGHT = 0.95
_LEAST_STEPS = 4


@dataclass(frozen=True)
class Hints:
    """What a file's own columns say of its locations."""

    marked: frozenset[str] = frozenset()
    """The locations whose code is unlike most."""
    children: Mapping[str, Sequence[str]] = field(default_factory=dict)
    names: Mapping[str, str] = field(default_factory=dict)
    """The names of the locations that are labelled by a code."""
    joint: bool = False
    """Whether each label joins those of two columns."""

    def __or__(self, other: "Hints") -> "Hints":
        return Hints(
            self.marked | other.marked,
            {**self.children, **other.children},
            {**self.names, **other.names},
            self.joint or other.joint,
        )


@dataclass
class Sums:
    parts: dict[int, Array] = field(default_factory=dict)
    """For each total, the series that it adds up."""
    doubtful: dict[int, Array] = field(default_factory=dict)
    """The parts of each series that adds up, but might do so by chance."""


def _cells(counts: Array) -> Array:
    """Return the (label, series, time) counts as new ones, cut down to the fullest series and
    steps.
    """
    length = min(counts.shape[2], _MOST_CELLS * 300 // max(len(counts), 300))
    filled = np.count_nonzero(counts > 0, axis=0)
    start = int(np.convolve(filled.sum(axis=0), np.ones(length), "valid").argmax())
    series = np.argsort(-filled.sum(axis=1), kind="stable")[: max(_MOST_CELLS // length, 1)]
    if len(counts) > _FREE_SERIES:
        series = series[:1]
    cells = counts[:, series, start : start + length]
    return np.diff(cells, prepend=0) if looks_cumulative(cells) else cells


def _rough(cells: Array) -> Array:
    """Return what is left of series without their trend, which unrelated places share."""
    return np.diff(cells, 2) if cells.shape[-1] >= 12 else cells


def _evidence(whole: Array, parts: Array) -> tuple[float, float]:
    """Return how far the sum is off, as a share; and in bits, how surely it follows its parts'
    noise.

    Series in fixed proportion add up by chance, so they give no evidence.
    """
    seen = ~np.isnan(whole) & ~np.isnan(parts).all(axis=0)
    whole = np.where(seen, whole, 0)
    parts = np.where(seen, np.nan_to_num(parts), 0)
    size = np.abs(whole).sum()
    summed = parts.sum(axis=0)
    if np.count_nonzero(whole) < 2 or whole.sum() <= 0:
        return np.inf, 0.0
    shares = parts.sum(axis=(1, 2), keepdims=True) / max(summed.sum(), 1e-300)
    noise = np.sqrt((_rough(parts - shares * summed) ** 2).sum(axis=0))
    if len(parts) == 1:
        noise = np.abs(_rough(whole)) / 2
    error = np.abs(_rough(whole - summed))
    bits = np.log2((1 + 2 * noise) / (1 + 2 * error)) - _CHANCE_BITS * (error > 1e-6)
    # Differences spread a lone report over three steps, and it must count only once.
    counted = seen if seen.shape == bits.shape else seen[..., 1:-1]
    return float(np.abs(whole - summed).sum() / size), float(bits[counted].sum())


class _Search:
    def __init__(self, counts: Array, free: bool) -> None:
        self.cells = _cells(counts)
        self.flat = np.nan_to_num(self.cells).reshape(len(counts), -1)
        self.sizes = self.flat.sum(axis=1)
        self.leaf = np.ones(len(counts), bool)
        self.free = free and len(counts) <= _FREE_SERIES
        self.explained = np.ones(len(counts), bool)
        if self.free:
            changes = np.diff(self.flat, prepend=0) / np.sqrt(1 + np.abs(self.flat).mean(axis=0))
            self.changes = changes[:, np.abs(changes).sum(axis=0) > 0]
            spare = 1 - len(counts) / max(self.changes.shape[1], 1)
            if spare > 0.1:
                # Only a series that the others explain by regression can be their sum.
                unit = self.changes / (np.linalg.norm(self.changes, axis=1, keepdims=True) + 1e-300)
                inflation = np.diag(np.linalg.inv(unit @ unit.T + 1e-9 * np.eye(len(unit))))
                # With few cells to spare, regression explains much by chance.
                self.explained = inflation > max(25, 5.8 / spare)

    def subsets(
        self, whole: int, children: Array, any_subset: bool
    ) -> Iterator[tuple[Array, float]]:
        """Yield sets of series that might be a total's parts, with the bits that it takes to pick
        each.
        """
        others = np.flatnonzero(self.leaf & (np.arange(self.leaf.size) != whole))
        if children.size:
            yield children, 0.0
        if others.size > 1 and self.sizes[whole] > 0.2 * self.sizes[others].sum():
            yield others, 0.0
        # Tables list a region just before or after its places.
        for run in (others[others > whole], others[others < whole][::-1]):
            off = np.abs(np.cumsum(self.sizes[run]) - self.sizes[whole])
            if off.size and off.min() <= _NEAR * self.sizes[whole]:
                yield run[: off.argmin() + 1], np.log2(self.leaf.size)
        if any_subset and self.free and self.explained[whole]:
            from scipy.optimize import nnls

            pool = others[
                (self.sizes[others] > 0) & (self.sizes[others] <= 1.03 * self.sizes[whole])
            ]
            seen = np.flatnonzero(np.abs(self.changes[whole]) > 0)[: max(3 * pool.size, 200)]
            if pool.size and seen.size:
                weights = nnls(
                    self.changes[np.ix_(pool, seen)].T,
                    self.changes[whole, seen],
                    maxiter=50 * pool.size,
                )[0]
                if (found := pool[weights > 0.5]).size:
                    yield found, found.size * np.log2(1 + pool.size / found.size)


def _upper_level(names: Sequence[str], search: _Search, pool: Array) -> Array | None:
    """Return a few series of the `pool` whose sum is that of all its others, as zones' is clinics'.

    That shows even where gaps and too few steps hide which of the others each one holds.
    """
    half = search.sizes[pool].sum() / 2
    orders = (pool, pool[::-1], pool[np.argsort(-search.sizes[pool], kind="stable")])
    sets = [each[: np.abs(np.cumsum(search.sizes[each]) - half).argmin() + 1] for each in orders]
    for end in (0, -1):
        words = np.array([(names[at].split() or [""])[end] for at in pool])
        distinct, which = np.unique(words, return_inverse=True)
        nearest = np.abs(np.bincount(which, search.sizes[pool]) - half).argmin()
        sets.append(pool[words == distinct[nearest]])
    # A level has about half as many series as the one below it, or fewer. Copies have as many.
    for upper in (each for each in sets if 1 < each.size <= (pool.size + 1) / 3):
        lower = np.setdiff1d(pool, upper)
        off, bits = _evidence(np.nansum(search.cells[upper], axis=0), search.cells[lower])
        if off <= _NEAR and bits >= _LEAST_BITS + np.log2(len(sets) * pool.size):
            return upper
    return None


def find_sums(names: Sequence[str], counts: Array, hints: Hints, *, free: bool = True) -> Sums:
    """Return the series that are sums of others.

    `counts` is (label, series, time). Without `free`, only the plainest parts are tried.
    """
    found = Sums()
    if len(names) < 3:
        return found
    search = _Search(counts, free)
    place = {name: at for at, name in enumerate(names)}
    largest = np.argsort(-search.sizes, kind="stable")
    marked = [at for at in largest if names[at] in hints.marked or names[at] in hints.children]
    chosen = {
        *[at for at in largest if search.explained[at]][:_FREE_CANDIDATES],
        *marked[:_FREE_CANDIDATES],
    }
    candidates = {*largest[:_MOST_CANDIDATES], *marked[:_MOST_CANDIDATES]}
    # The smallest first, so that a total's parts are never totals themselves. Of twins, the
    # one that is marked goes first.
    for whole in sorted(candidates, key=lambda at: (search.sizes[at], at not in marked, at)):
        children = np.array(
            [place[c] for c in hints.children.get(names[whole], ()) if c in place], int
        )
        for parts, price in search.subsets(whole, children, whole in chosen):
            off, bits = _evidence(search.cells[whole], search.cells[parts])
            evident = off <= _NEAR and bits >= _LEAST_BITS + price
            if whole in marked:
                digits = np.log2(1 + np.sqrt(np.abs(search.flat[whole]))).sum()
                sure = off <= _NEAR_IF_MARKED if not price else off == 0 and digits > price
            # Two places with the same counts may be a slip or a test, unless the file says more.
            several = np.count_nonzero(search.sizes[parts]) > 1
            if (sure or evident) if whole in marked else evident and several:
                found.parts[whole] = parts
                search.leaf[whole] = False
                found.doubtful.pop(whole, None)
                break
            if evident or (off <= _NEAR_IF_MARKED and not price and several):
                found.doubtful[whole] = parts
    # The largest may be a third level, above both.
    for pool in (np.arange(len(names)), np.sort(largest[1:])) if free else ():
        if (upper := _upper_level(names, search, pool)) is not None:
            lower = np.setdiff1d(pool, upper)
            found.parts = dict.fromkeys(upper.tolist(), lower) | found.parts
            found.doubtful = {at: each for at, each in found.doubtful.items() if at not in upper}
            break
    return found


def find_mean(values: Array) -> int | None:
    """Return the row of (location, time) rates that is a mean of the others, with fixed weights.

    It must follow them far more closely than they follow each other, over enough steps that fitted
    weights could not do so by chance. Equal weights need only a few steps.
    """
    from scipy.optimize import nnls

    values = values[:, ~np.isnan(values).any(axis=0)][:, -_MOST_CELLS:]
    count, steps = values.shape
    if not 3 <= count <= _MOST_CANDIDATES or steps < _LEAST_STEPS:
        return None
    deviations = values - values.mean(axis=0)
    distances = np.sqrt((deviations**2).mean(axis=1))
    central = int(distances.argmin())
    others = np.delete(deviations, central, axis=0)
    miss = np.sqrt(np.mean((others.mean(axis=0) - deviations[central]) ** 2))
    if steps >= 2 * count + _LEAST_STEPS:
        # A heavy last row holds the weights to a sum of 1.
        heavy = 1e3 * np.abs(others).max()
        system = np.vstack([others.T, np.full(count - 1, heavy)])
        weights, norm = nnls(system, np.r_[deviations[central], heavy], maxiter=50 * count)
        if weights.max() < _MOST_WEIGHT:
            miss = min(miss, norm / np.sqrt(steps))
    # A steady offset between places could be matched by chance; their wiggles could not.
    wiggle = np.median(np.diff(others, axis=1).std(axis=1))
    return central if miss < _MEAN_MISS * wiggle / np.sqrt(count) else None
