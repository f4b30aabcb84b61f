"""The papers' findings and the figures to beat, on real data."""

import numpy as np
import pytest
import xarray as xr

import epidask

# The RMSE and number of shocks of a reference fit of each disease.
REFERENCE = {
    "DIPHTHERIA": (112, 13), "HEPATITIS A": (126, 0), "MEASLES": (2883, 8), "MUMPS": (193, 3),
    "PERTUSSIS": (246, 9), "POLIO": (144, 5), "RUBELLA": (114, 4), "SMALLPOX": (74, 3),
}  # fmt: skip
TEN = ["US", "France", "Germany", "Italy", "Spain", "Japan", "Brazil", "India", "Russia", "Turkey"]


def test_tycho_as_the_readme_fits_it(run_examples):
    run_examples("README.md")
    tree = xr.open_datatree("tycho.zarr").load()
    funnel = tree["funnel"].to_dataset()
    for disease, (rmse, shocks) in REFERENCE.items():
        fit, total = (
            funnel.sel(disease=disease),
            tree["cases"].sel(disease=disease).sum("location", min_count=1),
        )
        steps = np.flatnonzero(total.notnull())
        ours = np.sqrt(((total - fit.fitted_total)[steps] ** 2).mean(skipna=False))
        price = 35 + 2 * np.log2(np.ptp(steps) + 1)
        assert steps.size * np.log2(ours / rmse) + (fit.n_shocks - shocks) * price < 0, disease
    measles = funnel.sel(disease="MEASLES")
    assert measles.rmse < 2100
    assert 1963 <= measles.reduction_start.dt.year <= 1967
    assert {1941, 1958} <= set(measles.shock_time.dt.year.values)
    assert 60 <= measles.season_peak <= 150
    assert {"NY", "PA", "CA", "TX"} <= set(measles.local_population.to_series().nlargest(6).index)
    assert 213 <= funnel.season_peak.sel(disease="POLIO") <= 265
    hepatitis = funnel.sel(disease="HEPATITIS A")
    assert hepatitis.mistakes.sel(time="2011-01-01").sum() > 2000
    assert hepatitis.shock_time.dt.year.max() < 2000


def test_seasons_of_recent_diseases(data, client):
    options = {"models": "funnel", "client": client}
    nndss = epidask.fit(data("layouts/nndss*"), diseases=["Lyme disease", "Gonorrhea"], **options)[
        "funnel"
    ]
    assert 152 <= nndss["season_peak"].sel(disease="Lyme disease") <= 243
    assert nndss["season_strength"].sel(disease="Gonorrhea") < 0.1
    assert (
        not 60
        < epidask.fit(data("layouts/ILINet.csv"), **options)["funnel/season_peak"].item()
        < 335
    )


def test_every_jhu_country_with_cases_is_forecast(data, client):
    tree = epidask.fit(data("jhu/*.csv"), models="epicast", client=client)
    np.testing.assert_array_equal(
        tree["epicast/forecast"].notnull().all("horizon"), tree["cases"].max("time") > 0
    )


def test_epicast_beats_drift_on_active_cases(data, client):
    split = {"start": "2020-03-15", "end": "2020-07-31", "every": 2, "locations": TEN}
    made = epidask.backtest(
        data("jhu/*.csv"),
        models=["epicast", "naive", "drift"],
        target="active",
        client=client,
        **split,
    )
    rmse = np.exp(np.log(made.rmse.sel(horizon=7)).mean(["disease", "location"]))
    assert rmse.sel(model="epicast") < min(
        0.567 * rmse.sel(model="naive"), 0.94 * rmse.sel(model="drift")
    )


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
