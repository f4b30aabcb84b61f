"""Compartmental models from end to end: on a simulator that is not theirs, and on real towns."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import assert_same_results, cli

import epidask
from epidask.models.compartmental import known, replay, tasks

SEIR = known.shipped_text("seir")
PEOPLE = np.array([2e6, 6e5, 2e5, 8e4])
R0 = np.array([9, 14, 18, 24])
REPORTING = np.array([0.6, 0.2, 0.45, 0.3])
EFFECT = 0.06
WEEKS = pd.date_range("1950-01-07", periods=520, freq="7D")
QUICK = {"since": "1957-01-01", "locations": ["a", "b"]}


def simulated_towns():
    """School terms, exponential stays and Poisson reports, none of which the model has."""
    rng = np.random.default_rng(3)
    warm_up = 52 * 15
    rain = rng.normal(size=(warm_up + WEEKS.size, PEOPLE.size))
    s, e, i = (np.round(PEOPLE * share).astype(int) for share in (1 / R0, 2e-4, 2e-4))
    onsets = np.zeros(rain.shape)
    for day in range(7 * len(rain)):
        is_holiday = 200 < (day - 7 * warm_up) % 365.25 < 251
        contacts = R0 / 5 * (0.7 if is_holiday else 1.05) * np.exp(EFFECT * rain[day // 7 - 2])
        infected = rng.binomial(s, -np.expm1(-contacts * (i + 3) / PEOPLE))
        ill = rng.binomial(e, 1 / 8)
        s = s - infected + rng.poisson(PEOPLE * 0.02 / 365) - rng.poisson(s * 0.02 / 365)
        e, i = e + infected - ill, i + ill - rng.binomial(i, 1 / 5)
        onsets[day // 7] += ill
    dims = ("location", "time")
    return xr.Dataset(
        {
            "cases": (dims, rng.poisson(REPORTING * onsets[warm_up:]).T * 1.0, {"counts": "new"}),
            "rain": (dims, rain[warm_up:].T),
            "births": (dims, np.outer(PEOPLE * 0.02 * 7 / 365, np.ones(WEEKS.size))),
            "population": ("location", PEOPLE),
        },
        {"location": list("abcd"), "time": WEEKS},
    )


@pytest.fixture(scope="module")
def towns():
    return simulated_towns()


@pytest.fixture(scope="module")
def stored(towns, client, tmp_path_factory):
    folder = tmp_path_factory.mktemp("seir")
    epidask.ingest(towns, folder / "t.zarr")
    options = {"models": "seir", "effect": "rain:2", "until": "1958-12-31", "horizon": 52}
    epidask.fit(folder / "t.zarr", folder / "f.zarr", **options, client=client)
    return folder / "f.zarr"


def group_of(result, name="seir"):
    return epidask.open_result(result)[name].to_dataset().isel(disease=0).load()


def test_it_finds_the_truth_of_another_simulator(stored, towns):
    fit = group_of(stored)
    np.testing.assert_allclose(fit["local_R0"], R0, rtol=0.25)
    np.testing.assert_allclose(fit["local_reporting"], REPORTING, rtol=0.1)
    np.testing.assert_allclose(fit["local_effect_rain"][:2], EFFECT, rtol=0.35)
    held = [
        (fit[f"local_{name}_lower"] < truth) & (truth < fit[f"local_{name}_upper"])
        for name, truth in (("R0", R0), ("reporting", REPORTING), ("effect_rain", EFFECT))
    ]
    assert np.sum(held) >= 9
    assert 200 < fit["transmission_season"].idxmin() < 251
    assert fit["transmission_season"].mean() == pytest.approx(1, abs=1e-3)
    assert (fit["log_likelihood"] > fit["benchmark_log_likelihood"]).all()
    assert "R0" not in fit["undetermined"].item().split(", ")
    assert fit["done_without"].item() == "neighbours, vaccination"

    seen = towns["cases"].sel(time=fit["time"])
    np.testing.assert_allclose(fit["fitted"].sum("time"), seen.sum("time"), rtol=0.03)
    np.testing.assert_allclose(fit["compartments"].sum("compartment").T / PEOPLE, 1, rtol=1e-5)
    later = towns["cases"].sel(time=fit["target_date"].values[:50]).values
    low, high = (
        fit["forecast_quantiles"].sel(quantile=[0.05, 0.95])[:, :50].values.transpose(2, 0, 1)
    )
    assert ((low <= later) & (later <= high)).mean() > 0.75


def test_the_numbers_do_not_depend_on_workers_and_a_run_resumes(stored, tmp_path):
    flags = ["--model=seir", "--effect=rain:2", "--until=1958-12-31", "--horizon=52", "--workers=2"]
    shutil.copytree(stored, again := tmp_path / "f.zarr")
    # As if it had been killed early in GlobalFit: the ledger's later entries are missing.
    for entry in (again / "seir/task_record/c").iterdir():
        if int(entry.name) > 3:
            entry.unlink()
    shutil.rmtree(again / "seir/local_R0/c")
    assert cli("fit", stored.with_name("t.zarr"), "-o", again, *flags).returncode == 0
    assert_same_results(stored, again)


def test_global_fit_as_one_task_gives_the_numbers_of_its_rounds(
    stored, client, tmp_path, monkeypatch
):
    monkeypatch.setattr(tasks, "_MOST_DISEASES_IN_ROUNDS", 0)
    options = {"models": "seir", "effect": "rain:2", "until": "1958-12-31", "horizon": 52}
    whole = group_of(epidask.fit(stored.with_name("t.zarr"), **options, client=client))
    assert whole.sizes["task"] < 6
    xr.testing.assert_equal(*(each.drop_dims("task") for each in (whole, group_of(stored))))


def test_the_other_commands_take_it(stored, tmp_path):
    table = pd.read_csv(epidask.collect(stored, tmp_path / "all.csv"), low_memory=False)
    assert len(table.query("group == 'seir' and variable == 'local_R0_upper'")) == 4
    written = xr.open_datatree(epidask.collect(stored, tmp_path / "all.nc"))
    assert written["seir"].attrs["model_file"] == SEIR
    assert len(epidask.forecast_table(stored)) >= 4 * 52
    assert "R0" in " ".join(epidask.findings_table(stored).to_numpy(str).ravel())
    assert epidask.group(stored, clusters=2)["membership"].sizes["location"] == 4
    assert "R0" in epidask.report(stored, tmp_path / "page.html").read_text()
    assert epidask.fit(stored.with_name("t.zarr"), models="seir", dry_run=True)["core_hours"] > 0


def test_the_check_of_fit_simulates_the_stored_model(stored):
    tree, fit = epidask.open_result(stored), group_of(stored)
    for row, paths in enumerate(replay.simulated(tree, "seir", fit, range(4))):
        reports = tree["cases"].values[0, row]
        assert paths.mean() == pytest.approx(reports.mean(), rel=0.15)
        # The summer holidays are in the simulations as they are in the reports.
        by_month = [
            pd.Series(each, fit["time"].dt.month).groupby(level=0).mean()
            for each in (paths.mean(axis=1), reports)
        ]
        assert np.corrcoef(*by_month)[0, 1] > 0.6
    lines = epidask.plots.check_of_fit(stored, location="c").axes[0].lines
    np.testing.assert_array_equal(lines[1].get_ydata(), tree["cases"].values[0, 2])
    dots = epidask.plots.against_population(stored).axes[0].lines[0]
    np.testing.assert_array_equal(dots.get_xydata(), np.c_[PEOPLE, fit["local_R0"]])
    with pytest.raises(epidask.OptionError, match="--model other"):
        epidask.plots.parameters(stored, model="other")


def test_a_file_of_ones_own_is_kept_by_the_result(towns, client, tmp_path):
    file = tmp_path / "own.toml"
    assert cli("model", "seir", "-o", file).returncode == 0
    edited = file.read_text().replace('"seir"', '"mine"').replace("imports", "visitors")
    file.write_text(edited)
    options = {"models": file, "fix": {"visitors": 3}, "bounds": {"R0": (2, 5)}, **QUICK}
    fit = group_of(epidask.fit(towns, tmp_path / "f.zarr", **options, client=client), "mine")
    assert (fit["local_visitors"] == 3).all()
    assert (fit["local_R0_upper"] <= 5 + 1e-9).all()
    assert fit.attrs["model_file"] == edited

    file.write_text(edited.replace("median = 6", "median = 7"))
    with pytest.raises(epidask.StoreError, match="another file for its model"):
        epidask.fit(towns, tmp_path / "f.zarr", **options, client=client)
    file.unlink()
    assert "mine" in epidask.fit(towns, tmp_path / "f.zarr", **options, client=client).children


def test_vaccination_after_the_last_report_is_a_scenario(towns, client):
    def cases_ahead(share):
        data = towns.drop_vars("rain").sel(location=["b"])
        is_later = data["time"] > np.datetime64("1956-01-01")
        data = data.assign(cases=data["cases"].where(~is_later), vaccination=share * is_later)
        return group_of(epidask.fit(data, models="seir", horizon=200, client=client))

    without, with_vaccine = cases_ahead(0.0), cases_ahead(0.9)
    xr.testing.assert_equal(without["local_R0"], with_vaccine["local_R0"])
    assert with_vaccine["forecast"][0, 100:].sum() < 0.3 * without["forecast"][0, 100:].sum()


def test_a_backtest_sees_nothing_after_its_origin(towns, client):
    options = {"models": "seir", "start": "1954-01-02", "end": "1954-01-02", "effect": "rain"}
    data = towns.sel(location=["c", "d"]).assign_coords(
        lat=("location", [50, 51]), lon=("location", [0, 1])
    )
    is_seen = data["time"] <= np.datetime64("1954-01-02")
    changed = data.assign(
        {name: data[name].where(is_seen, 77) for name in ("cases", "rain", "births")}
    )
    one, other = (epidask.backtest(each, **options, client=client) for each in (data, changed))
    assert one["forecast"].notnull().all()
    xr.testing.assert_equal(one["forecast_quantiles"], other["forecast_quantiles"])


def test_it_says_when_not_to_believe_it(towns, client):
    data = towns.drop_vars(["births", "rain"]).isel(time=slice(260))
    data = data.assign(population=data["population"].where(data["location"] != "a", 2000))
    data["population"] = data["population"].where(data["location"] != "d")
    with pytest.warns(epidask.EpidaskWarning, match="has no births"):
        fit = group_of(epidask.fit(data, models="seir", fix={"immunity_years": 1e9}, client=client))
    assert "R0" in fit["undetermined"].item().split(", ")
    assert fit["status"].values.tolist() == ["skipped", "done", "done", "skipped"]
    assert "lost the data" in fit["note"].values[0]
    assert "check its population of 2,000" in fit["note"].values[0]
    assert fit["note"].values[3] == "no population"
    assert fit["local_R0"][0].isnull()
    assert fit["log_likelihood"][0] < fit["benchmark_log_likelihood"][0]


@pytest.mark.parametrize(
    ("change", "options", "said"),
    [
        (lambda data: data.drop_vars("population"), {}, "the input has no population"),
        (lambda data: data, {"effect": "rian"}, "Did you mean 'rain'"),
        (lambda data: data, {"effect": "rain:-1"}, "cannot be read"),
        (lambda data: data, {"fix": {"latent_day": 3}}, "Did you mean 'latent_days'"),
        (lambda data: data, {"fix": {"reporting": 2}}, "Give a share"),
        (lambda data: data.resample(time="YS").sum(), {}, "needs daily to monthly counts"),
        (lambda data: data, {"models": "nowhere.toml"}, "nowhere.toml: cannot read the model"),
    ],
)
def test_what_cannot_be_fitted_is_refused_before_any_work(towns, tmp_path, change, options, said):
    with pytest.raises(epidask.OptionError, match=said):
        epidask.fit(change(towns), tmp_path / "f.zarr", **{"models": "seir"} | options)
    assert not list(tmp_path.iterdir())


def test_a_misspelt_name_in_a_rate_gets_its_key_and_the_right_name(towns, tmp_path):
    (file := tmp_path / "own.toml").write_text(SEIR.replace("1 / latent_days", "1 / latent_dys"))
    with pytest.raises(
        epidask.OptionError, match=r"flows\.onset\.rate.*Did you mean 'latent_days'"
    ):
        epidask.fit(towns, models=file)


def test_real_towns_fit_about_as_well_as_in_the_published_fits(data, client, tmp_path):
    published = pd.read_csv(data("measles/published-fits.csv")[0], index_col="town").iloc[::4]
    cases = pd.read_csv(data("measles/towns-cases.csv")[0], usecols=["date", *published.index])
    demography = pd.read_csv(data("measles/towns-demography.csv")[0], index_col="town")
    demography.loc[published.index].to_csv(tmp_path / "births.csv")
    result = epidask.fit(
        cases,
        covariates=tmp_path / "births.csv",
        models="seir",
        since="1950-01-01",
        until="1963-12-31",
        client=client,
    )
    fit = group_of(result).sel(location=published.index.tolist())
    # The published fits have about as many parameters, and lead the autoregression by 70 a town.
    assert (fit["log_likelihood"] - published["log_likelihood"].values).mean() > -10
    assert np.median(np.abs(fit["local_reporting"] - published["reporting"].values)) < 0.03
