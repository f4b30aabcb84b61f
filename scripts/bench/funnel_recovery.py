"""FUNNEL on simulated data: does it find what is there, and nothing where nothing is?"""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
from common import YEAR, days_apart, run
from seir import epidemic

from epidask.methods import global_fit, local_fit
from epidask.models.funnel.method.kernels import shock_factor
from epidask.models.funnel.method.national import national_sum
from epidask.models.funnel.method.synthetic import draw_disease, draw_location

STEPS = 1560
LOCATIONS = 10
FIRST_SEED = 200


def on_seir(seed: int) -> dict[str, float]:
    plain = epidemic(seed)
    quiet = epidemic(seed, vaccine=False)
    struck = epidemic(seed, outbreaks=1)
    fit, without, shocked = (global_fit(each.counts, [YEAR]) for each in (plain, quiet, struck))
    earliest, latest = fit.reduction_dates or (np.nan, np.nan)
    # Each week's cases are counted at its middle.
    first, last = 365.25 * fit.intervals["season_peak"] + 3
    least, most = fit.intervals.get("reduction_averted", (np.nan, np.nan))
    peaks = shocked.outbreaks[:, 0] - struck.outbreak_weeks[0]
    return {
        "two-year cycle": quiet.alternation > 1,
        "reduction found": bool(fit.reduction_dates),
        "its interval holds the vaccine's start": earliest <= plain.vaccine_week <= latest,
        "its interval, in years": (latest - earliest) / YEAR,
        "its date, in years after the start": (fit.parameters.reduction_start - plain.vaccine_week)
        / YEAR
        + 0 * latest,
        "the peak's interval holds it": abs(days_apart(plain.peak_day, (first + last) / 2))
        <= (last - first) / 2,
        "its width in days": last - first,
        "the interval of the share averted holds it": least <= plain.averted <= most,
        "its width": most - least,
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
        "beta, delta and gamma within 25%": all(
            abs(found.named(name) / truth.named(name) - 1) < 0.25
            for name in ("beta", "delta", "gamma")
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


def with_process_noise(seed: int, noise: float, shocks: bool = True) -> dict[str, float]:
    """FUNNEL's model for twenty years, with an infection rate that varies at random each week."""
    rng = np.random.default_rng(seed)
    truth = replace(draw_disease(rng, 1040, YEAR), population=10 ** rng.uniform(4.5, 6))
    truth = truth if shocks else truth.with_shocks(np.empty(0))
    beta, removal = truth.forcing(1040)
    contact = beta * shock_factor(truth.shocks, 1040) * rng.gamma(noise**-2, noise**2, 1040)
    mean = truth.population * truth.run(contact, removal)[1]
    fit = global_fit(rng.poisson(mean * rng.gamma(200, 1 / 200, 1040)), [YEAR])
    row = {}
    for name in ("population", "beta", "delta", "gamma", "season_amplitude", "reduction_rate"):
        lower, upper = fit.intervals.get(name, (np.nan, np.nan))
        row[f"{name}: held"] = lower <= truth.named(name) <= upper
        row[f"{name}: upper over lower"] = upper / max(lower, 1e-9)
    return row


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
    print(f"{title}, mean of {len(rows)} (of ratios, the median)")
    for name in rows[0] if rows else ():
        average = np.nanmedian if " over " in name else np.nanmean
        print(f"  {name}: {average([row[name] for row in rows]):.3f}")


def rows_of(trial: Callable[[int], dict[str, float]], count: int) -> list[dict[str, float]]:
    with ProcessPoolExecutor() as pool:
        return list(pool.map(trial, FIRST_SEED + np.arange(count)))


def seir() -> None:
    rows = rows_of(on_seir, 60)
    show("Stochastic SEIR", rows)
    show("Those with a two-year cycle", [row for row in rows if row["two-year cycle"]])


def own_model() -> None:
    show("FUNNEL's own model", rows_of(on_our_model, 20))
    show("The same, over six years", rows_of(partial(on_our_model, steps=312), 20))
    show("Noise", rows_of(on_noise, 40))


def process_noise() -> None:
    for noise, shocks in ((0.02, True), (0.05, True), (0.05, False)):
        trial = partial(with_process_noise, noise=noise, shocks=shocks)
        show(f"Process noise of {noise:.0%}{'' if shocks else ', no shocks'}", rows_of(trial, 100))


if __name__ == "__main__":
    run(seir, own_model, process_noise)
