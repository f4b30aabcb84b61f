"""The present week: reports that stand, nowcasts, and trends that are as sure as they say."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import gamma
from support import tensor_of, vintages_of

import epidask
from epidask.forecasting.as_of import ForecastSetup
from epidask.forecasting.finishing import with_flagged_reports
from epidask.forecasting.quantiles import NORMAL, index_of
from epidask.forecasting.series import TimeSeries
from epidask.models.nowcast.delays import usual_delay
from epidask.models.trend.method import reproduction
from epidask.models.trend.method.growth import growth
from epidask.store.tensor import axis_of

SLOW = [0.15, 0.3, 0.45, 0.6, 0.75, 0.85, 0.95]


def of(tree, model):
    return tree[model].to_dataset().isel(disease=0)


def test_a_fall_everywhere_stands_and_is_no_sure_rise(client):
    rise = np.outer([3, 5, 8, 4, 6, 10], 10 * 1.25 ** np.arange(14))
    rise[:, -1] = rise[:, -2] * np.linspace(0.42, 0.75, 6)
    counts = np.random.default_rng(0).poisson(rise)
    tree = epidask.fit(tensor_of(counts, freq="7D"), models=["epicast", "ensemble"], client=client)
    np.testing.assert_array_equal(of(tree, "ensemble").screened[:, -1], counts[:, -1])
    assert (of(tree, "epicast").chance_rising < 0.75).all()
    next_week = of(tree, "ensemble").forecast_quantiles.sel(horizon=1)
    assert (next_week.sel(quantile=0.05) < counts[:, -1]).all()
    doubted = of(tree, "ensemble").note != ""
    assert doubted.sum() >= 4
    assert (next_week.sel(quantile=0.975) > counts[:, -2])[doubted].all()


@pytest.fixture(scope="module")
def late(client):
    truth = np.random.default_rng(0).poisson(400, (5, 70))
    tensor = epidask.ingest(vintages_of(truth, SLOW, range(40, 70)))
    return truth, tensor, epidask.fit(tensor, client=client).load()


def test_long_delays_are_learnt(late):
    truth, _, tree = late
    made = of(tree, "nowcast")
    assert made.sizes["steps_back"] > len(SLOW)
    np.testing.assert_allclose(made.nowcast[:, :7], truth[:, :-8:-1], rtol=0.05)
    np.testing.assert_allclose(made.nowcast_total[0], truth[:, -1].sum(), rtol=0.02)
    np.testing.assert_array_equal(made.reported[:, 0], np.round(0.15 * truth[:, -1]))


def test_one_revision_of_the_whole_past_is_not_the_usual_delay():
    table = vintages_of(np.full((2, 70), 400), [0.5, 0.9], range(58, 70))
    table.loc[table.as_of < table.as_of.unique()[5], "cases"] *= 2
    tensor = epidask.ingest(table, dry_run=True)
    assert usual_delay(tensor, axis_of(tensor), "cases") == 2


def test_forecasts_and_trends_start_from_the_nowcast(late):
    tree = late[2]
    np.testing.assert_allclose(of(tree, "ensemble").forecast[:, 0], 400, rtol=0.15)
    assert 0.1 < of(tree, "epicast").chance_rising_total < 0.9


def test_funnel_does_not_take_late_reports_for_a_reduction(late):
    truth, _, tree = late
    made = of(tree, "funnel")
    assert made.reduction_start.isnull()
    np.testing.assert_allclose(made.fitted_total[-1], truth[:, -1].sum(), rtol=0.1)


def test_a_backtest_scores_the_nowcast_against_the_plain_reports(late, client):
    scored = epidask.backtest(late[1], models="nowcast", start="2021-01-02", every=4, client=client)
    latest = scored.isel(steps_back=0)
    assert latest.reported_mae.mean() == pytest.approx(340, rel=0.05)
    assert latest.nowcast_mae.mean() < 10


def latest_nowcast(table, client):
    return of(epidask.fit(epidask.ingest(table), models="nowcast", client=client), "nowcast")


def test_reports_that_are_revised_down_are_nowcast_down(client):
    truth = np.random.default_rng(1).poisson(500, (3, 50))
    made = latest_nowcast(vintages_of(truth, [1.3, 1.1], range(30, 50)), client)
    np.testing.assert_allclose(made.nowcast[:, 0], truth[:, -1], rtol=0.03)


def test_a_change_in_the_delays_is_followed(client):
    truth = np.random.default_rng(2).poisson(500, (3, 70))
    tables = [vintages_of(truth, [0.4], range(30, 55)), vintages_of(truth, [0.8], range(55, 70))]
    made = latest_nowcast(pd.concat(tables), client)
    np.testing.assert_allclose(made.nowcast[:, 0], truth[:, -1], rtol=0.05)


def test_an_update_carries_the_nowcast_on(client, tmp_path):
    truth = np.random.default_rng(3).poisson(500, (3, 50))
    epidask.ingest(vintages_of(truth, [0.5], range(30, 49)), tmp_path / "t.zarr")
    epidask.fit(tmp_path / "t.zarr", tmp_path / "f.zarr", models="nowcast", client=client)
    epidask.ingest(vintages_of(truth, [0.5], [49]), tmp_path / "t.zarr", append=True)
    made = of(epidask.update(tmp_path / "f.zarr", client=client), "nowcast")
    np.testing.assert_allclose(made.nowcast[:, 0], truth[:, -1], rtol=0.02)


def test_a_forecast_carries_the_doubt_of_the_nowcast():
    truth = np.full((6, 70), 2000.0)

    def width(first_shares):
        def known_at(origin):
            known = truth[:, : origin + 1].copy()
            known[:, -1] *= first_shares[:, origin]
            return TimeSeries(known, known[:, None], "weekly")

        series = TimeSeries(
            truth, truth[:, None], "weekly", vintages=np.arange(70), as_known=known_at
        )
        setup = ForecastSetup(series, np.array([69]), 1)
        quantiles = 2000 * np.exp(0.05 * NORMAL) * np.ones((6, 1, 1))
        widened = with_flagged_reports(setup, setup.as_of(69), quantiles)
        return np.log(widened[..., index_of(0.95)] / widened[..., index_of(0.05)]).mean()

    erratic = np.random.default_rng(0).uniform(0.55, 0.95, truth.shape)
    assert width(erratic) > 2 * width(np.full(truth.shape, 0.75))


@pytest.mark.parametrize("last", [0.3, 12])
def test_one_odd_report_gives_no_sure_trend(last):
    counts = np.random.default_rng(0).poisson(500 * 1.3 ** np.arange(-13, 1), (9, 14)).astype(float)
    counts[0, -1] = np.round(last * counts[0, -1])
    setup = ForecastSetup(TimeSeries(counts, counts[:, None], "weekly"), np.array([13]), 1)
    chance = growth(setup, setup.as_of(13)).rising
    assert (chance[1:] > 0.9).all()
    assert 0.1 < chance[0] < 0.9


def test_the_chance_of_rising_is_calibrated_on_a_wandering_epidemic():
    rng = np.random.default_rng(0)
    slopes = np.zeros((1500, 61))
    for step in range(1, 61):
        slopes[:, step] = 0.8 * slopes[:, step - 1] + rng.normal(0, 0.08, 1500)
    counts = rng.poisson(300 * np.exp(slopes.cumsum(axis=1).clip(-3, 4))).astype(float)
    setup = ForecastSetup(TimeSeries(counts, counts[:, None], "weekly"), np.array([59]), 1)
    chance = growth(setup, setup.as_of(59)).rising
    rose = counts[:, 60] > counts[:, 58]
    assert np.nanmean((chance - rose) ** 2) < 0.17
    for sure, outcome in ((chance >= 0.9, rose), (chance <= 0.1, ~rose)):
        assert sure.sum() > 50
        assert outcome[sure].mean() > 0.9


# EpiEstim 2.2.4's estimate_R with "parametric_si" and std_si = mean_si / 2, on the counts below:
# the median, 5% and 95% quantiles for the weeks that end 56, 28 and 0 days before the last.
EPIESTIM = {
    4: [[0.9878, 0.9500, 1.0266], [0.9044, 0.8548, 0.9558], [0.9264, 0.8345, 1.0248]],
    12: [[1.0084, 0.9698, 1.0480], [0.6966, 0.6585, 0.7363], [0.6383, 0.5750, 0.7061]],
    25: [[1.4169, 1.3627, 1.4726], [0.5632, 0.5323, 0.5952], [0.3366, 0.3032, 0.3724]],
}


@pytest.mark.parametrize("mean", EPIESTIM)
def test_the_reproduction_number_agrees_with_epiestim(mean):
    days = np.arange(260)
    counts = np.round(80 * np.exp(1.2 * np.sin(days / 25)) * (1 + 0.2 * np.sin(days**2)))
    generation = reproduction.Generation(mean, mean / 2)
    ours = reproduction.history(counts[None], np.zeros((1, 260)), generation, 1)
    np.testing.assert_allclose(ours[0, -57::28], EPIESTIM[mean], 0.01)


@pytest.mark.parametrize(("freq", "days"), [("D", 1), ("7D", 7)])
def test_steady_growth_has_the_reproduction_number_of_euler_and_lotka(client, freq, days):
    counts = np.round(500 * np.exp(0.02 * days * np.arange(210 // days)))
    tensor = tensor_of([counts, 2 * counts], freq=freq)
    made = of(epidask.fit(tensor, models="epicast", generation_time=12, client=client), "epicast")
    exact = 1 / gamma(4, scale=3).expect(lambda delay: np.exp(-0.02 * delay))
    for name in ("reproduction_number", "reproduction_number_total", "reproduction_history_total"):
        np.testing.assert_allclose(made[name], exact, rtol=0.02)
    assert made.doubling_time_total == pytest.approx(np.log(2) / 0.02, rel=0.05)


def test_percentages_are_not_added_up_and_stay_below_100(client):
    rng = np.random.default_rng(0)
    values = np.minimum(np.linspace(20, 97, 30) + rng.normal(0, 1, (3, 30)), 100).round(1)
    tensor = tensor_of(values, freq="7D", denominator=np.outer([800, 100, 100], np.ones(30)))
    tensor.cases.attrs["measure"] = "percent"
    tree = epidask.fit(tensor, models=["funnel", "ensemble"], client=client)
    made = of(tree, "ensemble")
    assert made.forecast_quantiles.max() == 100
    weighted = np.average(made.forecast, axis=0, weights=[8, 1, 1])
    np.testing.assert_allclose(made.forecast_total, weighted, rtol=0.03)
    assert "needs counts" in str(tree["funnel/note"].values[0, 0])
    alone = epidask.fit(tensor.drop_vars("denominator"), models="ensemble", client=client)
    assert alone["ensemble/forecast_total"].isnull().all()
