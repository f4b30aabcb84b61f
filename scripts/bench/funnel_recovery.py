"""FUNNEL on simulated data: does it find what is there, and nothing where nothing is?"""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
from common import YEAR

from epidask.methods import global_fit, local_fit
from epidask.models.funnel.national import national_sum
from epidask.models.funnel.synthetic import draw_disease, draw_location

STEPS, LOCATIONS, SEEDS, NULL_SEEDS = 1560, 10, 20, 40


def overlapping(ours: np.ndarray, theirs: np.ndarray) -> int:
    """Pairs of shocks that overlap, each used once."""
    overlap = (ours[:, None, 0] < theirs[:, 1]) & (ours[:, None, 1] > theirs[:, 0])
    return int(min(overlap.any(axis=0).sum(), overlap.any(axis=1).sum()))


def recover(seed: int) -> list[float]:
    rng = np.random.default_rng(seed)
    truth = draw_disease(rng, STEPS, YEAR)
    places = [draw_location(rng, truth, STEPS) for _ in range(LOCATIONS)]
    counts = np.array([place.counts for place in places])
    total, coverage = national_sum([counts].copy)
    found = global_fit(total, [YEAR], coverage=coverage).parameters
    flagged = np.array([np.abs(local_fit(series, found).mistakes) > 0 for series in counts])
    wrong = np.array([place.mistakes > 0 for place in places])
    late = abs(found.reduction_start - truth.reduction_start) if found.reduction_rate else np.inf
    shocks = overlapping(found.shocks, truth.shocks), len(found.shocks), len(truth.shocks)
    return [*shocks, (flagged & wrong).sum(), flagged.sum(), wrong.sum(), late]


def invent(seed: int) -> list[bool]:
    """Flat noise, from Poisson to heavily over-dispersed; then a season and nothing else."""
    rng = np.random.default_rng(seed)
    size, level = (1e6, 20, 5, 2)[seed % 4], (5, 50, 2000)[seed % 3]
    flat = global_fit(rng.poisson(level * rng.gamma(size, 1 / size, 520)) * 1.0, [YEAR]).parameters
    plain = replace(draw_disease(rng, 520, YEAR), reduction_rate=0.0).with_shocks(np.empty(0))
    mean = plain.curve(520) * level / plain.curve(520).mean()
    wavy = global_fit(rng.poisson(mean * rng.gamma(size, 1 / size, 520)) * 1.0, [YEAR]).parameters
    return [
        bool(each.reduction_rate or len(each.shocks) or (each is flat and each.period))
        for each in (flat, wavy)
    ]


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        rows = np.array(list(pool.map(recover, range(SEEDS))))
        invented = np.array(list(pool.map(invent, range(NULL_SEEDS))))
    for name, (right, said, real) in zip(
        ("shocks", "mistakes"), rows[:, :6].sum(0).reshape(2, 3), strict=True
    ):
        print(f"{name}: precision {right / said:.2f}, recall {right / real:.2f}, of {real:.0f}")
    print(
        f"reduction date: median error {np.median(rows[:, 6]):.0f} weeks, worst "
        f"{rows[:, 6].max():.0f}"
    )
    for name, column in zip(("flat noise", "a season alone"), invented.T, strict=True):
        print(f"{name}: nothing invented in {(~column).sum()} of {NULL_SEEDS}")
