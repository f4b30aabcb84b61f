"""FUNNEL's outbreaks. Parts: planted, none_planted, pennsylvania and firmness."""

from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import YEAR, run, show
from funnel_tycho import CASES, DISEASES, ON_RECORD, Series

from epidask.methods import global_fit, local_fit
from epidask.models.funnel.method.national import national_sum, sums_by_group
from epidask.models.funnel.method.support import FIRM, support

# The settings were chosen on seed 0.
SEED = 1
LEAST_LEVEL = 3


def planted_in(disease: str) -> list[tuple[float, list[bool]]]:
    """One outbreak in each state, where its level is a few cases a week or more."""
    rng = np.random.default_rng(SEED)
    series = Series.of(disease)
    national = series.fit().parameters
    results = []
    for counts in CASES.sel(disease=disease).values[:, series.span]:
        weeks = rng.integers(2, 27)
        ratio = np.exp(rng.uniform(np.log(3), np.log(30)))
        for start in rng.integers(26, counts.size - 52, 50):
            around = counts[start - 13 : start + weeks + 13]
            if np.isnan(around).mean() < 0.1 and np.nanmean(around) >= LEAST_LEVEL:
                break
        else:
            continue
        shape = np.sin(np.pi * (np.arange(weeks) + 0.5) / weeks)
        extra = rng.poisson((ratio - 1) * np.nanmean(around) * shape / shape.max())
        span = slice(start, start + weeks)
        planted = counts.copy()
        planted[span] += extra
        fit = local_fit(planted, national, year=YEAR)
        near = np.abs(fit.outbreaks[:, 3] - (start + (weeks - 1) / 2)) <= 3
        sized = near & (np.abs(fit.outbreaks[:, 4] / extra.sum() - 1) <= 0.3)
        curve = fit.parameters.curve(counts.size)[span].sum()
        in_curve = abs(curve - np.nansum(planted[span])) <= 0.3 * extra.sum()
        results.append((ratio, [near.any(), sized.any(), sized.any() and in_curve, near.size]))
    return results


def planted() -> None:
    by_size = defaultdict(list)
    with ProcessPoolExecutor() as pool:
        for disease, results in zip(DISEASES, pool.map(planted_in, DISEASES), strict=True):
            for ratio, scores in results:
                by_size["3 to 5" if ratio < 5 else "5 to 10" if ratio < 10 else "10 to 30"].append(
                    scores
                )
                if ratio >= 10:
                    by_size[f"10 to 30, {disease}"].append(scores)
    names = ["dated", "and sized", "and in the curve", "outbreaks a state"]
    rows = {
        size: {"planted": len(each), **dict(zip(names, np.mean(each, axis=0), strict=True))}
        for size, each in sorted(by_size.items())
    }
    show("Outbreaks added to states' series, by their peak over the level", rows, 2)


def none_planted() -> None:
    """Negative binomial counts with a season and a wandering level, for fifty years."""
    rng = np.random.default_rng(SEED)
    weeks = np.arange(2600)
    rows = {}
    for size in (20, 5, 2):
        level = rng.uniform(-1, 5, (50, 1)) + rng.normal(0, 0.02, (50, weeks.size)).cumsum(axis=1)
        mean = np.exp(level + np.cos(2 * np.pi * weeks / YEAR + rng.normal(0, 0.2, (50, 1))))
        counts = rng.negative_binomial(size, size / (size + mean)).astype(float)
        national = global_fit(national_sum(counts)[0], [YEAR]).parameters
        found = [len(local_fit(each, national).outbreaks) for each in counts]
        rows[f"noise of {size**-0.5:.0%}"] = {"false outbreaks a century": 2 * np.mean(found)}
    show("Series without outbreaks", rows, 2)


def pennsylvania() -> None:
    series = Series.of("HEPATITIS A")
    counts = CASES.sel(disease="HEPATITIS A", location="PA").values[series.span]
    fit = local_fit(counts, series.fit().parameters)
    curve = fit.parameters.curve(counts.size)
    rows = {
        f"{series.years[int(peak)]:.2f}": {"extra": extra, "curve": curve[int(peak)]}
        for *_, peak, extra in fit.outbreaks
    }
    show("Hepatitis A in Pennsylvania", rows, 0)


def _supported(disease: str, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    series = Series.of(disease, states)
    fit = series.fit()
    groups = sums_by_group(CASES.sel(disease=disease).values[states], 0, states.size)
    firm = support(groups[..., series.span], fit.description, fit.outbreaks[:, 0], YEAR)
    return series.peaks(fit), firm >= FIRM


def _firmness_of(disease: str) -> dict[str, int]:
    rng = np.random.default_rng(SEED)
    tally: dict[str, int] = defaultdict(int)
    for _ in range(10):
        states = rng.permutation(CASES.location.size)
        halves = [_supported(disease, states[first::2]) for first in (0, 1)]
        for (peaks, firm), (others, _) in (halves, halves[::-1]):
            recurs = (np.abs(peaks[:, None] - others) < 1).any(axis=1)
            for kind, chosen in (("firm", firm), ("tentative", ~firm)):
                tally[kind] += chosen.sum()
                tally[f"{kind} recur"] += recurs[chosen].sum()
    years, firm = _supported(disease, states)
    for first, last in ON_RECORD.get(disease, []):
        found = (first <= years // 1) & (years // 1 <= last)
        tally["on record"] += 1
        tally["found"] += found.any()
        tally["found firm"] += firm[found].any()
    return tally


def firmness() -> None:
    with ProcessPoolExecutor() as pool:
        rows = dict(zip(DISEASES, pool.map(_firmness_of, DISEASES), strict=True))
    rows["all"] = {name: sum(row[name] for row in rows.values()) for name in rows["MEASLES"]}
    show("Outbreaks of one half of the states, and whether the other half has them", rows, 0)


if __name__ == "__main__":
    run(planted, none_planted, pennsylvania, firmness)
