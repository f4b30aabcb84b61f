"""Final-size fits on SARS against SciPy, and the papers' claims on three outbreaks."""

import time

import numpy as np
from common import data, scratch, seconds, show, tensor
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import epidask
from epidask.methods import final_size
from epidask.models.finalsize.method import sir
from epidask.models.finalsize.method.predictions import decay_fit, restricted_rmse

POPULATION = 1e5
PERIOD = 7.0


def with_scipy(times: np.ndarray, counts: np.ndarray) -> float:
    """The paper's recipe: start from differences, integrate back, search by Nelder-Mead."""
    start = sir.by_differences(times, counts, POPULATION, PERIOD, forward=True) or sir.SirFit(
        0.2, 0.2, 0, 0, 0
    )
    infected = sir.best_backward(
        times[-9:], counts[-9:], population=POPULATION, period=PERIOD
    ).infected

    def cost(x: np.ndarray) -> float:
        rate, gamma = np.exp(x)

        def slope(_: float, y: np.ndarray) -> list[float]:
            new = rate * y[0] * y[1] / POPULATION
            return [-new, new - gamma * y[1]]

        back = solve_ivp(
            slope,
            times[[-1, 0]],
            [POPULATION - counts[-1], infected],
            t_eval=times[::-1],
            rtol=1e-6,
        )
        return np.mean((POPULATION - back.y[0, ::-1] - counts) ** 2) if back.success else np.inf

    box = np.log([[1e-4, 3], [1 / 60, 1]])
    return minimize(
        cost,
        np.log([start.infection_rate, start.removal_rate]).clip(*box.T),
        method="Nelder-Mead",
        bounds=box,
    ).fun


def compare(countries: np.ndarray) -> None:
    fits = []
    for series in countries:
        times = np.flatnonzero(series > 0).astype(float)
        for size in range(5, times.size + 1):
            counts = np.minimum.accumulate(series[series > 0][:size][::-1])[::-1].copy()
            fits += [(times[:size], counts)] if np.unique(counts).size >= 4 else []
    given = {"population": POPULATION, "period": PERIOD}
    ours = seconds(lambda: [sir.best_backward(*fit, **given) for fit in fits], repeats=2) / len(
        fits
    )
    sample = fits[:: len(fits) // 30]
    started = time.perf_counter()
    costs = np.array([with_scipy(*fit) for fit in sample])
    theirs = (time.perf_counter() - started) / len(sample)
    ratio = np.array([sir.best_backward(*fit, **given).cost for fit in sample]) / costs
    print(
        f"{len(fits)} SIR fits at {ours * 1e3:.2f} ms; SciPy {theirs * 1e3:.0f} ms on "
        f"{len(sample)}: {theirs / ours:.0f} times"
    )
    print(f"our cost over SciPy's: median {np.median(ratio):.3f}, worst {ratio.max():.3f}")
    print(f"within 0.5% of it, or lower: {(ratio <= 1.005).sum()} of {ratio.size}")
    print(
        "all methods, cut-offs and countries: "
        f"{seconds(lambda: [final_size(each) for each in countries], repeats=2):.1f} s"
    )


def claims(cumulative: np.ndarray, population: float) -> dict[str, float]:
    """'Early' is before half of the last count. A diverged estimate counts as too high."""
    last = cumulative[~np.isnan(cumulative)][-1]
    found = final_size(cumulative)
    capped = final_size(cumulative, population=population, infectious_period=PERIOD)
    early = (
        (found.count_so_far < last / 2) & ~np.isnan(found.estimates["sir"]) & ~np.isnan(cumulative)
    )
    row = {
        "SIR high, N given": (capped.estimates["sir"][early] > last).mean(),
        "truncated low": (found.estimates["truncated"][early] < last).mean(),
    }
    for name in ("sir", "sode", "truncated", "mean", "ensemble", "decay_ensemble"):
        row[name] = restricted_rmse(found.estimates[name][~np.isnan(cumulative)], last) / last
    return row


def early_decay(cumulative: np.ndarray) -> dict[str, float]:
    """The restricted RMSE over the last count, at early cut-offs that all three can estimate."""
    last = cumulative[~np.isnan(cumulative)][-1]
    found = final_size(cumulative)
    plain = found.estimates["ensemble"]
    plots = {"no decay fit": plain}
    for power in (0, 1):
        plots[f"p = {power}"] = np.maximum(
            decay_fit(found.cutoffs * 1.0, plain, power), found.count_so_far
        )
    early = (found.count_so_far < last / 2) & ~np.isnan(
        cumulative + np.sum([*plots.values()], axis=0)
    )
    return {name: restricted_rmse(each[early], last) / last for name, each in plots.items()}


if __name__ == "__main__":
    sars = tensor("outbreaks/sars*").cases[0]
    ebola = tensor("outbreaks/ebola*").cases[0]
    compare(sars.values)
    farms = epidask.ingest(
        data("outbreaks/fmd*"), scratch() / "t.zarr", start_date="2010-04-20"
    ).cases[0, 0]
    outbreaks = {
        "SARS, Hong Kong": (sars.sel(location="Hong Kong SAR, China").values, 1e6),
        "FMD, Miyazaki": (farms.values.cumsum(), 1e4),
        "Ebola, Guinea": (ebola.sel(location="Guinea").values, 1e6),
        "Ebola, Liberia": (ebola.sel(location="Liberia").values, 1e6),
    }
    show("The papers' claims", {name: claims(*each) for name, each in outbreaks.items()}, 2)
    show(
        "The decay fit, early on",
        {name: early_decay(each[0]) for name, each in outbreaks.items()},
        2,
    )
