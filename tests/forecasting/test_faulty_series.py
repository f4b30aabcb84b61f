"""Forecasts from streams with the usual faults of reporting, and the growth that they state."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import gamma
from support import YEAR, tensor_of

import epidask
from epidask.forecasting.screening import quality_flags

MODELS = ("funnel", "epicast", "ensemble")


def fitted(series, client, **axis):
    tensor = tensor_of(list(series.values()), locations=list(series), **axis)
    tree = epidask.fit(tensor, client=client).load()
    return {name: tree[name].to_dataset().isel(disease=0) for name in MODELS}


@pytest.fixture(scope="module")
def daily(client):
    rng = np.random.default_rng(0)
    names = [
        "sound",
        "old backlog",
        "false zero",
        "weekly with blanks",
        "weekly with zeros",
        "negative",
    ]
    series = {name: rng.poisson(200, 140).astype(float) for name in names}
    series["old backlog"][-25] += 9000
    series["false zero"][-1] = 0
    series["negative"][-3] = -4000
    for name, weeks, between in (("weekly with blanks", 8, np.nan), ("weekly with zeros", 2, 0)):
        days = series[name][-7 * weeks :].reshape(weeks, 7)
        days[:, -1] = days.sum(axis=1)
        days[:, :-1] = between
    return fitted(series, client)


@pytest.mark.parametrize("model", MODELS)
def test_daily_faults_leave_the_week_s_forecast_right(daily, model):
    made = daily[model]
    np.testing.assert_allclose(made.forecast.sum("horizon"), 1400, rtol=0.12)
    np.testing.assert_allclose(made.forecast.sel(location="old backlog"), 200, rtol=0.15)
    notes = made.note.to_series()
    assert notes["sound"] == ""
    for name, word in (
        ("old backlog", "backlog"),
        ("false zero", "zero"),
        ("negative", "negative"),
        ("weekly with zeros", "weekly"),
        ("weekly with blanks", "weekly"),
    ):
        assert word in notes[name]
    assert made.screening.sel(location="old backlog")[-25] == quality_flags.BACKLOG
    assert made.screened.sel(location="old backlog")[-25] < 400


@pytest.fixture(scope="module")
def weekly(client):
    """Four years up to Christmas, and the true means of the four weeks after."""
    rng = np.random.default_rng(1)
    steps = np.arange(213)
    mean = 60 + 850 * np.exp(3 * (np.cos(2 * np.pi * (steps - 213) / YEAR) - 1))
    names = [*(f"sound {at}" for at in range(5)), "zero", "short", "holiday", "silent"]
    series = {
        name: rng.poisson(mean[:-4] * rng.gamma(200, 1 / 200, 209)).astype(float) for name in names
    }
    alone = fitted(
        {name: series[name] for name in names[:5]}, client, start="2020-01-04", freq="7D"
    )
    series["zero"][-1] = 0
    series["short"][-1] = round(0.4 * series["short"][-1])
    series["holiday"][52::52] = np.round(0.4 * series["holiday"][52::52])
    series["silent"][-44:] = np.nan
    return fitted(series, client, start="2020-01-04", freq="7D"), alone, mean[-4:]


@pytest.mark.parametrize("model", MODELS)
def test_odd_locations_get_a_note_and_an_interval_that_holds_the_truth(weekly, model):
    made = weekly[0][model]
    truth = weekly[2]
    odd = made.sel(location=["zero", "short", "holiday", "silent"])
    assert (odd.note != "").all()
    low, high = (odd.forecast_quantiles.sel(quantile=level) for level in (0.025, 0.975))
    assert ((low < truth) & (truth < high)).all()


@pytest.mark.parametrize("model", MODELS)
def test_odd_locations_do_not_move_the_sound_ones(weekly, model):
    alone = weekly[1][model]
    together = weekly[0][model].sel(location=alone.location)
    assert (together.note == "").all()
    np.testing.assert_allclose(together.forecast, alone.forecast, rtol=0.08)


def test_a_surge_is_not_cut_as_a_backlog(client):
    surge = np.r_[np.random.default_rng(0).poisson(40, 30), 55, 100, 230, 510, 1150]
    for made in fitted({"surge": surge}, client, freq="7D").values():
        assert made.screened[0, -1] == 1150
        assert made.forecast[0, 0] > 900


def test_the_latest_steps_can_be_set_aside(client):
    counts = np.random.default_rng(0).poisson(500, (1, 60)).astype(float)
    counts[0, -3:] = [400, 330, 270]
    made = [
        epidask.fit(tensor_of(counts), models="ensemble", set_aside=aside, client=client)[
            "ensemble"
        ]
        for aside in (0, 3)
    ]
    np.testing.assert_allclose(made[1]["forecast"], 500, rtol=0.06)
    assert made[0]["forecast"].mean() < 450
    assert made[0]["origin"] == made[1]["origin"]


def test_revisions_are_corrected_for_and_replayed(client):
    """Each week's first report has 70% of its cases."""
    truth = np.random.default_rng(0).poisson(1000, (4, 60)).astype(float)
    vintages = []
    for last in range(40, 60):
        known = truth[:, : last + 1].copy()
        known[:, -1] = np.round(0.7 * known[:, -1])
        rows = tensor_of(known, freq="7D").cases.to_dataframe().reset_index()
        vintages.append(rows.assign(as_of=rows.time.max() + np.timedelta64(4, "D")))
    tensor = epidask.ingest(pd.concat(vintages))
    made = epidask.fit(tensor, models="ensemble", client=client)["ensemble"]
    np.testing.assert_allclose(made["screened"][0, :, -1], truth[:, -1], rtol=0.05)
    np.testing.assert_allclose(made["forecast"][0, :, 0], 1000, rtol=0.08)
    origin = str(tensor.time.values[50])[:10]
    replay = epidask.backtest(tensor, models="naive", start=origin, end=origin, client=client)
    np.testing.assert_array_equal(replay.forecast[0, 0, :, 0, 0], np.round(0.7 * truth[:, 50]))
    np.testing.assert_array_equal(replay.observed[0, :, 0, 0], truth[:, 51])


@pytest.mark.parametrize("number", [0.8, 1.0, 1.3])
def test_the_reproduction_number_of_a_renewal_process(client, number):
    rng = np.random.default_rng(0)
    delays = np.diff(gamma(4, scale=5 / 4).cdf(np.arange(21) + 0.5))
    infected = np.full((40, 20), 3000.0 if number < 1 else 60.0)
    for day in range(50):
        force = infected[:, :-21:-1] @ delays / delays.sum()
        infected = np.column_stack([infected, rng.poisson((1.1 if day < 20 else number) * force)])
    reported = rng.poisson(infected * rng.gamma(50, 1 / 50, infected.shape))
    made = epidask.fit(tensor_of(reported), models="epicast", generation_time=5, client=client)[
        "epicast"
    ]
    assert made["reproduction_number"].median() == pytest.approx(number, abs=0.04)
    assert (
        (made["reproduction_number_lower"] < number) & (number < made["reproduction_number_upper"])
    ).mean() >= 0.85
    assert made["chance_rising"].mean() == pytest.approx((1 + np.sign(number - 1)) / 2, abs=0.12)
    np.testing.assert_allclose(made["doubling_time"] * made["growth_rate"], np.log(2))


def test_an_exact_epidemic_is_followed(client):
    def slope(_, y):
        return [
            -0.3 * y[0] * y[1] / 1e6,
            0.3 * y[0] * y[1] / 1e6 - 0.1 * y[1],
            0.09 * y[1],
            0.01 * y[1],
        ]

    _, i, r, d = solve_ivp(slope, (0, 40), [1e6, 100, 0, 0], t_eval=range(41), rtol=1e-9).y.round()[
        :, None
    ]
    tensor = tensor_of(i + r + d, kind="cumulative", recovered=r, deaths=d).isel(time=slice(34))
    tree = epidask.fit(tensor, target="active", client=client)
    assert np.isnat(tree["funnel/reduction_start"].values).all()
    assert not tree["funnel/mistakes"].any()
    np.testing.assert_allclose(tree["funnel/forecast"][0], i[:, 34:], rtol=0.35)
    for name, truth in (("forecast", i), ("forecast_recovered", r), ("forecast_deaths", d)):
        np.testing.assert_allclose(tree["epicast"][name][0], truth[:, 34:], rtol=0.05)


@pytest.mark.parametrize(("peak_week", "matters"), [(26, False), (2, True)])
def test_only_a_winter_disease_is_expected_to_follow_the_winter(client, peak_week, matters):
    mean = 200 + 900 * np.exp(8 * (np.cos(2 * np.pi * (np.arange(144) - peak_week) / YEAR) - 1))
    counts = np.random.default_rng(0).poisson(mean, (8, 144))
    as_dated, a_month_later = (
        epidask.fit(tensor_of(counts, start, "7D"), models="ensemble", client=client)["ensemble"]
        .member_forecast.sel(member="learnt")
        .values
        for start in ("2021-01-02", "2021-01-30")
    )
    assert np.allclose(as_dated, a_month_later, rtol=1e-3) != matters
