"""FUNNEL on simulated data: does it find what is there, and nothing where nothing is?"""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
from common import YEAR
from seir import epidemic

from epidask.methods import global_fit, local_fit
from epidask.models.funnel.method.national import national_sum
from epidask.models.funnel.method.synthetic import draw_disease, draw_location

STEPS = 1560
LOCATIONS = 10
# Seeds below 100 were looked at while the search was designed.
FIRST_SEED = 100


def on_seir(seed: int) -> dict[str, float]:
    plain = epidemic(seed)
    quiet = epidemic(seed, vaccine=False)
    struck = epidemic(seed, outbreaks=1)
    fit, without, shocked = (global_fit(each.counts, [365 / 7]) for each in (plain, quiet, struck))
    earliest, latest = fit.reduction_dates or (np.nan, np.nan)
    peaks = shocked.outbreaks[:, 0] - struck.outbreak_weeks[0]
    return {
        "two-year cycle": quiet.alternation > 1,
        "reduction found": bool(fit.reduction_dates),
        "its interval holds the vaccine's start": earliest <= plain.vaccine_week <= latest,
        "its interval, in years": (latest - earliest) / YEAR,
        "its date, in years after the start": (fit.parameters.reduction_start - plain.vaccine_week)
        / YEAR
        + 0 * latest,
        "false reduction, without a vaccine": bool(without.reduction_dates),
        "false shocks in 45 years, without a vaccine": len(without.outbreaks),
        "the same, with one": len(fit.outbreaks),
        "outbreak found": ((peaks > 0) & (peaks < 2 * YEAR)).any(),
    }


def on_our_model(seed: int, steps: int = STEPS) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    truth = draw_disease(rng, steps, YEAR)
    places = [draw_location(rng, truth, steps) for _ in range(LOCATIONS)]
    counts = np.array([place.counts for place in places])
    total, coverage = national_sum(counts)
    found = global_fit(total, [YEAR], coverage=coverage).parameters
    local = [local_fit(series, found) for series in counts]
    flagged = np.abs([fit.mistakes for fit in local]) > 0
    wrong = np.array([place.mistakes > 0 for place in places])
    overlap = (found.shocks[:, None, 0] < truth.shocks[:, 1]) & (
        found.shocks[:, None, 1] > truth.shocks[:, 0]
    )
    return {
        "the paper's model is chosen": not (
            found.shape.any() or found.drift.any() or found.imports or found.uptake > 1
        ),
        "shocks: precision": overlap.any(axis=1).mean() if len(overlap) else np.nan,
        "shocks: recall": overlap.any(axis=0).mean(),
        "false own shocks a location": np.mean([len(fit.outbreaks) for fit in local]),
        "mistakes: precision": wrong[flagged].mean(),
        "mistakes: recall": flagged[wrong].mean(),
        "error of the reduction's date, in weeks": abs(
            found.reduction_start - truth.reduction_start
        ),
    }


def on_noise(seed: int) -> dict[str, float]:
    """Flat noise, from Poisson to heavily over-dispersed; then a season and nothing else."""
    rng = np.random.default_rng(seed)
    size = (1e6, 20, 5, 2)[seed % 4]
    level = (5, 50, 2000)[seed % 3]
    plain = (
        replace(draw_disease(rng, 520, YEAR), reduction_rate=0.0)
        .with_shocks(np.empty(0))
        .curve(520)
    )
    flat, wavy = (
        global_fit(rng.poisson(mean * rng.gamma(size, 1 / size, 520)) * 1.0, [YEAR]).parameters
        for mean in (level, plain * level / plain.mean())
    )
    return {
        "flat noise: nothing invented": not (
            flat.period or flat.reduction_rate or len(flat.shocks)
        ),
        "a season alone: found, and nothing else": bool(wavy.period)
        and not (wavy.reduction_rate or len(wavy.shocks)),
    }


def show(title: str, rows: list[dict[str, float]]) -> None:
    print(f"{title}, mean of {len(rows)}")
    for name in rows[0] if rows else ():
        print(f"  {name}: {np.nanmean([row[name] for row in rows]):.2f}")


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        seir, ours, short, noise = (
            list(pool.map(each, FIRST_SEED + np.arange(count)))
            for each, count in (
                (on_seir, 40),
                (on_our_model, 20),
                (partial(on_our_model, steps=312), 20),
                (on_noise, 40),
            )
        )
    show("Stochastic SEIR", seir)
    show("Those with a two-year cycle", [row for row in seir if row["two-year cycle"]])
    show("FUNNEL's own model", ours)
    show("The same, over six years", short)
    show("Noise", noise)
