"""FUNNEL's findings, held against plain arithmetic on the reports of every real series."""

import functools
import warnings
from typing import NamedTuple

import numpy as np
import pytest
import xarray as xr

import epidask
from epidask.models.funnel.method import priors

FILES = {
    "level 1": "tycho/*.zip",
    "level 2": "tycho/level2-states.parquet",
    "england": "measles/districts-sample.csv",
    "sri lanka": "dengue/sri-lanka-weekly.csv",
    "vietnam": "dengue/vietnam-monthly.csv",
}
WITH_FALLS = ["level 1", "level 2", "england"]
YEAR = np.timedelta64(8766, "h")


class Fitted(NamedTuple):
    tree: xr.DataTree
    cases: xr.DataArray
    fit: xr.Dataset
    without_fall: xr.DataArray


@pytest.fixture(scope="module")
def fitted(data, client):
    @functools.cache
    def of(name):
        tree = epidask.fit(data(FILES[name]), models="funnel", client=client)
        without = epidask.curves(tree, without="reduction").compute(scheduler="synchronous")
        return Fitted(tree, tree["cases"].load(), tree["funnel"].to_dataset().load(), without)

    return of


def by_year(cases):
    return cases.groupby("time.year").sum()


@pytest.mark.parametrize("name", FILES)
def test_no_curve_is_far_above_both_its_own_reports_and_the_nation(fitted, name):
    _, cases, fit, _ = fitted(name)
    most = np.maximum(by_year(cases).max("year"), by_year(fit.fitted_total))
    assert (by_year(fit.fitted) <= 3 * most + 50).all()
    assert (fit.status != "failed").all()


@pytest.mark.parametrize("name", WITH_FALLS)
def test_what_was_averted_is_what_the_curves_give(fitted, name):
    _, _, fit, without = fitted(name)
    for prefix, over in (("", ["location", "time"]), ("local_", "time")):
        start = fit[f"{prefix}reduction_start"]
        since = fit.time >= start
        share = 1 - fit.fitted.where(since).sum(over) / without.where(since).sum(over, min_count=1)
        np.testing.assert_allclose(fit[f"{prefix}reduction_averted"], share, atol=0.03)
        cases = (without - fit.fitted).sum(over).where(start.notnull())
        np.testing.assert_allclose(fit[f"{prefix}cases_averted"], cases, rtol=1e-3, atol=0.01)
        assert (cases > 0).sum() == start.count() > 0


def kept_over_reported(without, cases, start):
    """The curve's mean since each start, over that of the reports in the whole years before it.

    It is NaN unless the reports of those years are nearly complete.
    """
    first = cases.time[cases.notnull().argmax("time")].drop_vars("time")
    years = np.minimum(np.floor((start - first) / YEAR), 6)
    before = (cases.time < start) & ((start - cases.time) / YEAR <= years)
    reports = cases.where(before)
    is_complete = reports.count("time") > 0.9 * before.sum("time")
    return (without.where(cases.time >= start).mean("time") / reports.mean("time")).where(
        is_complete
    )


@pytest.mark.parametrize("name", WITH_FALLS)
def test_without_its_fall_a_large_place_keeps_the_cases_that_it_had(fitted, name):
    _, cases, fit, without = fitted(name)
    sound = cases - fit.mistakes
    of_places = kept_over_reported(without, sound, fit.local_reduction_start)
    large = of_places.where(sound.mean("time") >= 20)
    assert large.count() >= 5
    # A curve is drawn to its neighbouring years, which can move one place's years a little further.
    assert (abs(large - 1) > 0.12).sum() <= large.count() / 20
    assert abs(large - 1).max() <= 0.2


@pytest.mark.parametrize("name", WITH_FALLS)
def test_without_its_fall_the_nation_keeps_the_cases_that_it_had(fitted, name):
    _, cases, fit, without = fitted(name)
    # The curves also have the cases of places that did not report, which the reports' sum lacks.
    whole = (cases - fit.mistakes).fillna(fit.fitted).sum("location")
    whole = whole.where(cases.notnull().any("location"))
    ratios = kept_over_reported(without.sum("location", min_count=1), whole, fit.reduction_start)
    assert ratios.count() >= fit.reduction_start.count() / 2
    assert abs(ratios - 1).max() <= 0.12


@pytest.mark.parametrize("name", FILES)
def test_strong_seasons_peak_when_the_mean_reports_do(fitted, name):
    _, cases, fit, _ = fitted(name)
    to_middle = 15 if name == "vietnam" else -3
    days = xr.DataArray(np.arange(1, 366), dims="day")
    near = abs((cases.time.dt.dayofyear + to_middle - days + 182) % 365 - 182)
    weights = np.maximum(31 - near, 0.0)
    mean = xr.dot(cases.fillna(0), weights) / xr.dot(1.0 * cases.notnull(), weights)
    apart = abs((fit.local_season_peak - 1 - mean.fillna(0).argmax("day") + 182) % 365 - 182)
    strong = apart.where((fit.local_season_strength > 0.3) & (cases.sum("time") > 200))
    assert strong.count() >= 20
    assert strong.median() <= 14


def test_england_has_a_two_year_cycle_whose_high_years_are_no_outbreaks(fitted):
    tree, cases, fit, _ = fitted("england")
    assert "a two-year cycle" in epidask.findings_table(tree).text.tolist()
    assert fit.own_shock_excess_cases.sum() <= 0.1 * cases.sum()
    assert fit.shock_peak.dt.year.isin(range(1950, 1968)).sum() <= 1
    assert 60 <= fit.season_peak <= 90


def test_sri_lanka_has_two_monsoons(fitted):
    tree, _, fit, _ = fitted("sri lanka")
    first, second = sorted(
        [fit.season_peak.item(), fit.season_second_peak.item()], key=lambda day: abs(day - 183)
    )
    assert 152 <= first <= 212
    assert abs(second - 183) > 150
    assert " and in " in epidask.findings_table(tree).query("finding == 'season'").text.item()
    assert (fit.local_season_peak_upper - fit.local_season_peak_lower).max() < 365


def test_the_gap_in_scarlet_fever_holds_no_epidemic(fitted):
    _, cases, fit, _ = fitted("level 2")
    total = cases.sel(disease="SCARLET FEVER").sum("location", min_count=1)
    assert total.sel(time=slice("1955", "1960")).isnull().all()
    curve = by_year(fit.fitted_total.sel(disease="SCARLET FEVER")).sel(year=slice(1953, 1963))
    assert curve.sel(year=slice(1955, 1960)).max() <= curve[[0, -1]].max()


def test_measles_true_rates_fit_as_well_as_the_free_ones(data, client):
    options = {"models": "funnel", "since": "1950-01-01", "until": "1967-12-31", "client": client}
    free = epidask.fit(data("measles/national.csv"), **options)["funnel"]
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*far worse")
        fixed = epidask.fit(
            data("measles/national.csv"), fix={"delta": 0.5, "gamma": 0.0003}, **options
        )["funnel"]
    assert 7 < fixed["beta"] < 15
    assert fixed["rmse"] < 1.1 * free["rmse"]


def test_what_moves_with_the_priors_medians_is_undetermined(fitted, data, client, monkeypatch):
    first = fitted("level 1").fit
    monkeypatch.setattr(priors, "EXCESS_MEDIAN", 3 * priors.EXCESS_MEDIAN)
    monkeypatch.setattr(priors, "GAMMA_A_WEEK", priors.GAMMA_A_WEEK / 3)
    second = epidask.fit(data(FILES["level 1"]), models="funnel", client=client)["funnel"]
    listed = [
        name in each.split(", ")
        for name in ("population", "beta", "delta", "gamma", "reduction_rate", "season_amplitude")
        for each in first.undetermined[abs(np.log(second[name] / first[name])) > np.log(1.5)].values
    ]
    # A whole new search can end on an optimum that the shorter ones did not reach.
    assert len(listed) >= 10
    assert np.mean(listed) >= 0.85
