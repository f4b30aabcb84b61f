"""The papers' findings and the figures to beat, on real data."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import YEAR

import epidask
from epidask.methods import global_fit, weighted_interval_score
from epidask.models.funnel.method.national import national_sum

REDUCTIONS = {
    "DIPHTHERIA": (1923, 1930),
    "POLIO": (1952, 1957),
    "MEASLES": (1963, 1967),
    "HEPATITIS A": (1995, 1998),
}
TEN = ["US", "France", "Germany", "Italy", "Spain", "Japan", "Brazil", "India", "Russia", "Turkey"]


def test_tycho_as_the_readme_fits_it(run_examples):
    run_examples("README.md")
    tree = xr.open_datatree("tycho.zarr").load()
    funnel = tree["funnel"].to_dataset()
    total = tree["cases"].sum("location", min_count=1)
    for disease in total["disease"].values:
        seen = total.sel(disease=disease).dropna("time")
        fitted = funnel.fitted_total.sel(disease=disease, time=seen.time)
        # Each year's own mean has as many levels as the curve, but no season and no outbreak.
        yearly = seen.groupby("time.year").mean().sel(year=seen.time.dt.year)
        ours, plain = (
            ((np.log1p(seen) - np.log1p(each)) ** 2).mean(skipna=False) for each in (fitted, yearly)
        )
        assert ours < plain, disease
    for disease, (first, last) in REDUCTIONS.items():
        assert first <= funnel.reduction_start.sel(disease=disease).dt.year <= last, disease
    assert funnel.shock_halfwidth.max() <= 53
    measles = funnel.sel(disease="MEASLES")
    assert {1941, 1990} <= set(measles.shock_peak.dt.year.values)
    people = (measles.susceptible + measles.fitted_total + measles.vigilant).sel(time="1960")
    np.testing.assert_allclose(people, measles.population.item(), rtol=1e-6)
    assert 60 <= measles.season_peak <= 150
    assert {"NY", "PA", "CA", "TX"} <= set(measles.local_population.to_series().nlargest(6).index)
    assert 213 <= funnel.season_peak.sel(disease="POLIO") <= 265
    hepatitis = funnel.sel(disease="HEPATITIS A")
    assert hepatitis.mistakes.sel(time="2011-01-01").sum() > 2000
    assert hepatitis.shock_time.dt.year.max() < 2000
    assert "2003-11" in hepatitis.own_shock_peak.sel(location="PA").values.astype("M8[M]").astype(
        str
    )


def test_the_even_and_the_odd_states_agree_on_the_reductions(data):
    def start(counts):
        total, coverage = national_sum(counts)
        first = np.argmax(total > 0)
        last = np.flatnonzero(~np.isnan(total))[-1]
        fit = global_fit(total[first : last + 1], [YEAR], coverage=coverage[first : last + 1])
        return first + fit.parameters.reduction_start if fit.reduction_dates else np.nan

    cases = epidask.ingest(data("tycho/*.zip")).cases.values
    assert sum(abs(start(each[::2]) - start(each[1::2])) <= 2 * YEAR for each in cases) >= 7


def test_seasons_of_recent_diseases(data, client):
    options = {"models": "funnel", "client": client}
    nndss = epidask.fit(data("layouts/nndss*"), diseases=["Lyme disease", "Gonorrhea"], **options)[
        "funnel"
    ]
    assert 152 <= nndss["season_peak"].sel(disease="Lyme disease") <= 243
    assert nndss["season_strength"].sel(disease="Gonorrhea") < 0.1
    ili = epidask.fit(data("layouts/ILINet.csv"), until="2024-11-02", **options)["funnel"]
    assert (ili["season_peak"].item() + 30) % 365 < 90
    assert ili["n_shocks"] <= 4
    assert (np.diff(ili["forecast"].sum("location")) > 0).all()


def test_real_surges_backlogs_and_rhythms(data, client):
    flu = epidask.fit(data("flusight/target*.csv"), until="2024-12-28", client=client)
    covid = epidask.fit(data("jhu/*.csv"), locations=["Turkey", "Sweden"], client=client)
    for model in ("funnel", "epicast", "ensemble"):
        illinois = flu[model].to_dataset().sel(disease="influenza", location="17", horizon=1)
        assert illinois.screened.values[-1] == 1143, model
        assert 950 < illinois.forecast < 1595 < illinois.forecast_quantiles.sel(quantile=0.95), (
            model
        )
        week = covid[model]["forecast"].isel(disease=0)
        np.testing.assert_allclose(week.sel(location="Turkey"), 14_380, rtol=0.45)
        assert week.sel(location="Sweden").sum() == pytest.approx(41_331, rel=0.3), model


def test_the_ensemble_keeps_up_with_a_hub_s(data, client):
    """The shipped networks were trained on this season, so it is no test of their skill."""
    hub = pd.read_parquet(data("hubs/us-influenza-forecasts.parquet")[0]).query(
        "model == 'ensemble'"
    )
    split = {"start": "2024-11-23", "end": "2025-04-26", "every": 2}
    made = epidask.backtest(
        data("hubs/us-influenza-vintages.parquet"), models="ensemble", client=client, **split
    )
    levels = made["quantile"].values
    ours = epidask.forecast_table(made, model="ensemble", quantiles=levels)
    theirs = hub.pivot(index=["as_of", "location", "date"], columns="quantile", values="value")
    ours["as_of"] = ours.origin + pd.Timedelta(days=4)
    both = ours.join(theirs, ["as_of", "location", "target_date"], how="inner")
    score, hub_score = (
        weighted_interval_score(both.observed.values, both[columns].values, levels).mean()
        for columns in ([f"q{level:g}" for level in levels], theirs.columns)
    )
    assert len(both) > 1500
    assert score < hub_score
    assert 0.8 < both.observed.between(both["q0.05"], both["q0.95"]).mean() < 0.97


def test_every_jhu_country_is_forecast(data, client):
    tree = epidask.fit(data("jhu/*.csv"), models="epicast", client=client)
    assert tree["epicast/forecast"].notnull().all()
    assert tree["epicast/forecast"].where(tree["cases"].max("time") == 0).max() == 0


def test_epicast_beats_drift_on_active_cases(data, client):
    split = {"start": "2020-03-15", "end": "2020-07-31", "locations": TEN}
    made = epidask.backtest(
        data("jhu/*.csv"),
        models=["epicast", "naive", "drift"],
        target="active",
        client=client,
        **split,
    )
    rmse = np.exp(np.log(made.rmse.sel(horizon=7)).mean(["disease", "location"]))
    assert rmse.idxmin("model") == "epicast"


def test_the_final_size_of_sars_in_hong_kong(data, client):
    tree = epidask.fit(
        data("outbreaks/sars*"), models="finalsize", locations="Hong Kong SAR, China", client=client
    )
    fit = tree["finalsize"].to_dataset().isel(disease=0, location=0)
    truncated = fit.sel({"method": "truncated"})
    expected = [1418, 846, 1655, 1976, 1801, 1747, 1751]
    np.testing.assert_allclose(
        truncated.final_size[[10, 20, 25, 30, 40, 50, 60]], expected, rtol=0.01
    )
    assert truncated.diverged[15] == 1
    assert truncated.final_size[15].isnull()
    np.testing.assert_allclose(fit.final_size.sel({"method": "ensemble"})[40:], 1755, rtol=0.1)


def test_the_final_size_of_foot_and_mouth_in_miyazaki(data, client, tmp_path):
    epidask.ingest(data("outbreaks/fmd*"), tmp_path / "t.zarr", start_date="2010-04-20")
    sizes = epidask.fit(tmp_path / "t.zarr", models="finalsize", client=client)[
        "finalsize/final_size"
    ]
    assert sizes.sel({"method": "ensemble", "cutoff": "2010-06-09"}).item() == pytest.approx(
        292, rel=0.1
    )
