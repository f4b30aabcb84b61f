"""Examples to learn from: what was seen of a series at some week, and what followed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epidask.forecasting.learnt import features
from epidask.numerics.arrays import at_steps

YEAR = 365.25 / 7
_KEPT = 12  # locations from one draw; more would mostly repeat it


@dataclass(frozen=True)
class Record:
    """One disease's (location, step) counts or rates, and the last day of each step."""

    counts: np.ndarray
    days: np.ndarray | None
    year: float = YEAR


def _varied(rng: np.random.Generator, counts: np.ndarray) -> np.ndarray:
    """As other users might hold it: fewer places, places joined, fewer cases, or rates."""
    counts = counts[rng.permutation(len(counts))[: rng.choice([1, 4, 15, 60, 60, 60, 60, 60])]]
    if rng.random() < 0.1 and len(counts) > 8:
        counts = counts[: len(counts) // 4 * 4].reshape(-1, 4, counts.shape[1]).sum(axis=1)
    if rng.random() < 0.25 and not np.nansum(counts % 1):
        thinned = rng.binomial(np.nan_to_num(counts).astype(int), 10 ** rng.uniform(-1.5, -0.2))
        counts = np.where(np.isnan(counts), np.nan, thinned)
    return counts * 0.7371 if rng.random() < 0.2 else counts


def draw(rng: np.random.Generator, record: Record) -> tuple[np.ndarray, ...] | None:
    """Inputs, outcomes, weights and days at a random origin; None where nothing can be learnt."""
    origin = rng.integers(1, record.counts.shape[1] - 1)
    # Users have anything from two reports to many years.
    history = int(rng.choice([rng.integers(2, 12), rng.integers(12, 52), 90, 200, 200]))
    first = max(origin + 1 - history, 0)
    counts = record.counts[:, first : origin + 1 + features.HORIZONS]
    counts = _varied(rng, np.where(counts >= 0, counts, np.nan))
    known = counts[:, : origin + 1 - first].copy()
    late = rng.choice([0, 1, 2, 3, 4], len(known), p=[0.92, 0.05, 0.015, 0.01, 0.005])
    known[np.arange(known.shape[1])[::-1] < late[:, None]] = np.nan
    seen = features.look(known, np.nansum(known % 1, axis=1) == 0, record.year)
    after = at_steps(counts, known.shape[1] + np.arange(features.HORIZONS))
    usable = np.flatnonzero((seen.say > 0) & ~np.isnan(after[:, :4]).all(axis=1))[:_KEPT]
    if not usable.size:
        return None
    season = features.calendar(None if record.days is None else record.days[origin], record.year)
    outcome = np.log(after + seen.offset[:, None]) - seen.anchor[:, None]
    # Scores are in counts, so weeks near a series' own peak, and large series, count for more.
    peak = np.fmax.reduce(
        record.counts[:, max(origin - 104, 0) : origin + 1].sum(
            axis=0, where=record.counts[:, max(origin - 104, 0) : origin + 1] > 0
        )
    )
    level = np.nansum(record.counts[:, origin]) / max(peak, 1e-9)
    weight = (0.25 + np.sqrt(max(level, 0))) * np.sqrt(seen.say / seen.say[usable].mean())
    return (
        features.as_inputs(seen.own | features.national(seen) | season)[usable],
        outcome[usable],
        weight[usable],
        np.full(usable.size, np.nan if record.days is None else record.days[origin].astype(float)),
    )


def examples(records: Sequence[Record], count: int, seed: int) -> tuple[np.ndarray, ...]:
    """About `count` examples, with each record drawn in proportion to the root of its length."""
    rng = np.random.default_rng(seed)
    drawn = []
    size = 0
    shares = np.sqrt([record.counts.shape[1] for record in records])
    while size < count:
        if found := draw(rng, records[rng.choice(len(records), p=shares / shares.sum())]):
            drawn.append(found)
            size += len(found[0])
    return tuple(np.concatenate(part).astype(np.float32) for part in zip(*drawn, strict=True))
