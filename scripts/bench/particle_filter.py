"""The shipped SEIR beside pypomp's particle filter: the same likelihood, and the time for it."""

import time

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pypomp
from common import data, run, seconds, show
from compartmental import AS_PUBLISHED, published
from jax.scipy.stats import norm

from epidask.engine.options import Options
from epidask.models.compartmental import known
from epidask.models.compartmental.method import model_file, pooling
from epidask.models.compartmental.method.likelihood import Coordinates, Likelihood, Location
from epidask.runtime import task

PARTICLES = 2000
_SEARCH_ITERATIONS = 20
_WEEKS_BEFORE = 300


def town(name: str, fix: dict[str, float]) -> Likelihood:
    """Return the likelihood of a town's reports of 1950-63, without neighbours."""
    cases = pd.read_csv(
        data("measles/towns-cases.csv")[0], usecols=["date", name], index_col=0, parse_dates=True
    )[name]["1950":"1963"]
    yearly = pd.read_csv(data("measles/towns-demography.csv")[0], index_col=[0, 1]).loc[name]
    middles = (cases.index[0] - pd.Timestamp("1970")).days + 3.5
    middles += 7 * np.arange(-_WEEKS_BEFORE, cases.size)
    covariates = {
        column: np.interp(1970 + middles / 365.25, yearly.index + 0.5, yearly[column]) / days
        for column, days in (("population", 1), ("births", 365.25))
    }
    location = Location(
        cases.to_numpy(float), np.full(cases.size, 7.0), middles[_WEEKS_BEFORE:], covariates
    )
    model = model_file.read(known.shipped_text("seir"))
    options = Options([], of_models={"fix": {key: float(each) for key, each in fix.items()}})
    return Likelihood(
        model, Coordinates.of(known.parameters(model, options, {}, covariates)), location
    )


def whole_fit(likelihood: Likelihood) -> pooling.LocalFit:
    """Return the fit of one town on its own, from all its starts and with its intervals."""
    pool = pooling.global_fit([likelihood])
    return pooling.local_fit(likelihood, pool, pool.starts[0])


def _start(theta_: dict, key: jax.Array, covars: dict, t0: float) -> dict:
    infected = theta_["first_infected"]
    means = jnp.array(
        [
            covars["population"] * theta_["first_ratio"] / theta_["R0"],
            infected * theta_["latent_days"] / theta_["infectious_days"],
            infected,
            0,
        ]
    )
    return dict(zip("SEIC", jax.random.poisson(key, means).astype(float), strict=True))


@pypomp.vectorized
def _day(X_: dict, theta_: dict, key: jax.Array, covars: dict, t: float, dt: float) -> dict:
    draw, keys = pypomp.random, jax.random.split(key, 6)
    each = jnp.ones_like(X_["S"])
    variance = theta_["rate_noise"] ** 2
    force = theta_["R0"] / theta_["infectious_days"] * covars["season"]
    force *= (X_["I"] + theta_["imports"]) / covars["population"]
    force *= draw.fast_gamma(keys[0], each / variance) * variance
    infected = draw.fast_binomial(keys[1], X_["S"], jnp.minimum(force, 1))
    onsets = draw.fast_binomial(keys[2], X_["E"], 1 / theta_["latent_days"])
    recovered = draw.fast_binomial(keys[3], X_["I"], 1 / theta_["infectious_days"])
    born = draw.fast_poisson(keys[4], each * covars["births"])
    died = draw.fast_binomial(keys[5], X_["S"] - infected, covars["births"] / covars["population"])
    return {
        "S": X_["S"] + born - infected - died,
        "E": X_["E"] + infected - onsets,
        "I": X_["I"] + onsets - recovered,
        "C": X_["C"] + onsets,
    }


def _report(Y_: dict, X_: dict, theta_: dict, covars: dict, t: float) -> jax.Array:
    """Return the log of a rounded normal's chance, as the published fits score a report."""
    mean = theta_["reporting"] * X_["C"]
    variance = mean * (1 - theta_["reporting"] + theta_["report_clumping"])
    deviation = jnp.sqrt(variance + (theta_["report_noise"] * mean) ** 2)
    upper, lower = (norm.cdf(Y_["cases"] + half, mean, deviation + 1e-9) for half in (0.5, -0.5))
    chance = upper - jnp.where(Y_["cases"] > 0, lower, 0)
    return jnp.where(jnp.isnan(Y_["cases"]), 0, jnp.log(chance + 1e-18))


def _filtered(model: pypomp.Pomp, particles: int = PARTICLES, repeats: int = 1) -> float:
    model.pfilter(J=particles, key=jax.random.key(0), reps=repeats)
    return float(model.results()["logLik"].iloc[0])


def outside_check() -> None:
    rows = {}
    for name in ("London", "Hastings", "Halesworth"):
        likelihood = town(name, AS_PUBLISHED)
        fit = whole_fit(likelihood)
        reports = likelihood.location.reports
        values = likelihood.coordinates.values(fit.mode.point[None])
        inputs = likelihood.inputs(values, reports.size)
        weeks = np.arange(reports.size + 1)
        covariates = {key: inputs[key][:, 0] for key in ("season", "births", "population")}
        theta = {key: each.item() for key, each in values.items() if np.isfinite(each)}
        model = pypomp.Pomp(
            pd.DataFrame({"cases": reports}, 7.0 * weeks[1:]),
            pypomp.PompParameters(theta),
            list("SEIC"),
            0.0,
            _start,
            _day,
            dmeas=_report,
            nstep=7,
            accumvars=["C"],
            covars=pd.DataFrame(covariates, 7.0 * weeks[:-1]).reindex(7.0 * weeks, method="ffill"),
            order="constant",
        )
        rows[name] = {
            "our filter": fit.mode.log_likelihoods.sum(),
            "particles, at our estimates": _filtered(model),
            "published": published()["log_likelihood"][name],
        }
    show("Log-likelihoods", rows, 1)


def _london(**changes: float) -> pypomp.Pomp:
    theta = pypomp.models.UKMeasles.AK_mles()["London"].to_dict() | changes
    return pypomp.models.UKMeasles.pomp("London", pypomp.PompParameters(theta), clean=True)


def speed() -> None:
    # As on a worker, freed memory is kept for the next array.
    task._tune_process()
    theirs = _london()
    _filtered(theirs)
    a_pass = seconds(_filtered, theirs, repeats=9)
    likelihood = town("London", {})
    pool = pooling.global_fit([likelihood])
    times = {
        f"one pass of {PARTICLES} particles": a_pass,
        "a whole fit of London alone": seconds(whole_fit, likelihood, repeats=9),
        "its LocalFit among other towns": seconds(pooling.local_fit, likelihood, pool),
    }
    rows = {name: {"seconds": each, "fits a pass": a_pass / each} for name, each in times.items()}
    show("London, 1950-63", rows, 2)


def search() -> None:
    """Start iterated filtering from plausible values, as a modeller would."""
    guesses = {"R0": 20.0, "sigma": 365 / 8, "gamma": 365 / 5, "iota": 1.0, "rho": 0.5}
    guesses |= {"sigmaSE": 0.05, "psi": 0.2, "cohort": 0.3, "amplitude": 0.3}
    first = {"S_0": 0.05, "E_0": 5e-5, "I_0": 5e-5, "R_0": 0.95}
    model = _london(**guesses, **first)
    steps = pypomp.RWSigma(dict.fromkeys(guesses, 0.02) | dict.fromkeys(first, 0.1), list(first))
    started = time.perf_counter()
    model.mif(PARTICLES, _SEARCH_ITERATIONS, steps.geometric_cooling(0.1), key=jax.random.key(0))
    rows = {"iterated filtering": {"seconds": time.perf_counter() - started}}
    rows["iterated filtering"]["log-likelihood"] = _filtered(model, repeats=3)
    likelihood = town("London", {})
    rows["epidask"] = {
        "seconds": seconds(whole_fit, likelihood),
        "log-likelihood": whole_fit(likelihood).mode.log_likelihoods.sum(),
    }
    show(f"A search for London, theirs of {_SEARCH_ITERATIONS} passes", rows, 1)


if __name__ == "__main__":
    run(outside_check, speed, search)
