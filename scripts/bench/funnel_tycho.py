"""FUNNEL on Project Tycho: the fit against simpler models, its seeds, and its forecasts."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from common import TYCHO, YEAR, rmse, tensor

from epidask.methods import global_fit, local_fit
from epidask.models.funnel.forecast import forecast_from_curve
from epidask.models.funnel.national import national_sum
from epidask.models.funnel.objective import Objective
from epidask.models.funnel.search import Search


def autoregression(known: np.ndarray, order: int, horizon: int) -> np.ndarray:
    logs = np.log1p(pd.Series(known).interpolate().to_numpy())
    lags = np.lib.stride_tricks.sliding_window_view(logs[:-1], order)
    slopes = np.linalg.lstsq(np.c_[lags, np.ones(len(lags))], logs[order:])[0]
    values = list(logs)
    for _ in range(horizon):
        values.append(slopes[:-1] @ values[-order:] + slopes[-1])
    return np.expm1(values[-horizon:])


def fit_errors(counts: np.ndarray) -> dict[str, float]:
    total, coverage = national_sum([counts].copy)
    plain = Objective(total, root=False)
    simpler = {"SIRS": (0.0, False), "forced SIR": (YEAR, False), "no shocks": (YEAR, True)}
    row = {
        name: np.sqrt(Search(plain, 0).free(*parts, 16).best.error / plain.observed)
        for name, parts in simpler.items()
    }
    fits = [global_fit(total, [YEAR], coverage=coverage, seed=seed).parameters for seed in range(5)]
    errors = [rmse(total, fit.curve(total.size)) for fit in fits]
    curve, shocks = fits[0].curve(total.size), len(fits[0].shocks)
    counts = counts[np.nansum(counts, axis=1) > 0]
    scaled = (np.nansum(counts * curve, axis=1) / (~np.isnan(counts) @ curve**2))[:, None] * curve
    local = [local_fit(series, fits[0]).parameters.curve(total.size) for series in counts]
    return row | {
        "FUNNEL": errors[0],
        "shocks": shocks,
        "bits": plain.observed * np.log2(errors[0]) + shocks * plain.shock_bits,
        "seeds: max/min": max(errors) / min(errors),
        "local/scaled": rmse(counts, local) / rmse(counts, scaled),
    }


def forecast_errors(counts: np.ndarray) -> dict[str, float]:
    cut = 2 * counts.shape[1] // 3
    total, coverage = national_sum([counts[:, :cut]].copy)
    future = national_sum([counts[:, cut:]].copy)[0]
    fit = global_fit(total, [YEAR], coverage=coverage)
    made = {
        "FUNNEL": forecast_from_curve(
            total - fit.mistakes, fit.parameters.curve(counts.shape[1]), np.array([0.5])
        )[0]
    }
    made |= {f"AR({order})": autoregression(total, order, future.size) for order in (52, 26, 8)}
    last_year = pd.Series(total).interpolate().to_numpy()[-52:]
    made["seasonal naive"] = last_year[(np.arange(future.size) % YEAR).astype(int).clip(max=51)]
    return {name: rmse(future, each) for name, each in made.items()}


def span(counts: np.ndarray) -> np.ndarray:
    first, last = np.flatnonzero(~np.isnan(counts).all(axis=0))[[0, -1]]
    return counts[:, first : last + 1]


if __name__ == "__main__":
    cases = tensor(TYCHO).cases
    diseases = {str(name): span(cases.sel(disease=name).values) for name in cases.disease.values}
    early = {"MEASLES to 1962": span(cases.sel(disease="MEASLES", time=slice("1962")).values)}
    with ProcessPoolExecutor() as pool:
        for score, sets in ((fit_errors, diseases), (forecast_errors, diseases | early)):
            print(
                pd.DataFrame(pool.map(score, sets.values()), index=list(sets)).round(2).to_string()
            )
