"""Totals over locations that join and leave, and growth rates that describe the reports."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import tensor_of, vintages_of

import epidask
from epidask.forecasting import aggregation
from epidask.forecasting.as_of import ForecastSetup
from epidask.forecasting.series import TimeSeries
from epidask.models.summaries import SituationReport, summaries
from epidask.models.trend.method.growth import growth

STEPS = 60
spans = st.lists(st.tuples(st.integers(0, STEPS - 1), st.integers(1, STEPS)), max_size=6)


def said(tree):
    return " | ".join(SituationReport(tree, summaries(tree)[0]).lines().values())


@settings(derandomize=True, deadline=None, max_examples=50)
@given(spans, st.booleans())
def test_no_joining_or_leaving_moves_the_total_of_level_series(spans, is_count):
    values = np.full((len(spans) + 1, STEPS), np.nan)
    for row, (first, length) in enumerate([(0, STEPS), *spans]):
        values[row, first : first + length] = 1000 * (row + 1)
    values = aggregation.held(values, 1)
    weights = np.ones((len(values), 1))
    summed = aggregation.sums(values, weights)
    linked = aggregation.chain_linked(summed, aggregation.links(values, weights), is_count)
    np.testing.assert_allclose(linked, aggregation.total(summed, is_count)[-1], rtol=0.01)


@pytest.mark.parametrize(
    ("joining", "leaving", "words"),
    [(59, 60, "3 began since"), (57, 60, "3 began since"), (48, 48, "3 began and 3 stopped")],
)
def test_the_trend_and_the_forecast_are_on_this_week_s_footing(client, joining, leaving, words):
    counts = np.random.default_rng(0).poisson(100, (7, STEPS)).astype(float)
    counts[:3, :joining] = counts[3:6, leaving:] = np.nan
    tree = epidask.fit(tensor_of(counts, freq="7D"), client=client)
    assert 0.1 < tree["epicast/chance_rising_total"].item() < 0.9
    for model in ("ensemble", "epicast"):
        ahead = tree[model]["forecast_total"].values[0, 0]
        assert ahead == pytest.approx(np.nansum(counts[:, -1]), rel=0.15)
    assert words in said(tree)
    assert "nan" not in said(tree)


@settings(derandomize=True, deadline=None, max_examples=12)
@given(
    st.lists(st.tuples(st.integers(30, STEPS - 1), st.integers(1, 30), st.booleans()), max_size=4),
    st.sampled_from(["count", "percent"]),
)
def test_no_joining_or_leaving_makes_a_sure_trend_another_total_or_nan(client, changes, measure):
    values = np.full((len(changes) + 1, STEPS), 40.0)
    for row, (step, length, joins) in enumerate(changes):
        values[row, : step if joins else 0] = values[row, step + length * joins :] = np.nan
    tensor = tensor_of(values, freq="7D", denominator=100 + 0 * values)
    tensor.cases.attrs["measure"] = measure
    tensor = tensor.drop_vars(["denominator"] if measure == "count" else [])
    tree = epidask.fit(tensor, models=["epicast", "ensemble", "alarms"], client=client)
    assert 0.1 < tree["epicast/chance_rising_total"].item() < 0.9
    standing = np.count_nonzero(~aggregation.have_left(values, 1)) if measure == "count" else 1
    assert tree["ensemble/forecast_total"][0, 0] == pytest.approx(40 * standing, rel=0.1)
    assert "nan" not in said(tree) + " ".join(epidask.findings_table(tree).text)


def test_growth_is_followed_round_the_turn_of_a_wave():
    weeks = np.arange(-30, 3)
    counts = np.random.default_rng(0).poisson(5000 * np.exp(-(weeks**2) / 80) + 5, (20, 33)) + 0.0
    setup = ForecastSetup(TimeSeries(counts, counts[:, None], "weekly"), np.array([32]), 1)
    found = growth(setup, setup.as_of(32))
    assert np.median(found.rate) == pytest.approx(-2 * 2 / 80, abs=0.02)


def test_rare_large_revisions_raise_the_forecast_and_not_the_nowcast(client):
    table = vintages_of(np.full((6, 50), 1000.0), [1], range(20, 50))
    is_first = (table.as_of == table.time) & (table.time < table.time.max())
    is_short = is_first & (np.random.default_rng(0).random(len(table)) < 0.3)
    table.loc[is_short, "cases"] = 800
    made = epidask.fit(table, models=["nowcast", "epicast"], client=client)
    assert made["nowcast/nowcast"][0, :, 0].median() == pytest.approx(1000, rel=0.02)
    assert 1050 < made["epicast/forecast"][0, :, 0].median() < 1150


def test_locations_whose_last_steps_are_set_aside_have_not_left(client):
    tensor = tensor_of(np.random.default_rng(0).poisson(100, (3, STEPS)), freq="7D")
    tree = epidask.fit(tensor, models="ensemble", set_aside=6, client=client)
    assert tree["ensemble/forecast_total"][0, 0] == pytest.approx(300, rel=0.2)


def test_a_lone_percentage_has_its_nowcast(client):
    table = vintages_of(np.full((1, 40), 20.0), [0.9], range(20, 40))
    tree = epidask.fit(table, measure="percent", client=client)
    assert "about 20" in said(tree)
    assert "nan" not in said(tree)


def test_zeros_and_a_constant_are_forecast_as_they_are(client):
    counts = np.outer([0, 935], np.ones(120))
    tree = epidask.fit(tensor_of(counts, freq="7D"), models=["epicast", "ensemble"], client=client)
    for model in ("ensemble", "epicast"):
        np.testing.assert_allclose(tree[model]["forecast"][0].T, [[0, 935]] * 4, rtol=0.01)
        assert tree[model]["forecast_quantiles"][0, 0, :, -2].min() >= 1


def test_a_location_without_noise_does_not_narrow_the_others(client):
    counts = [np.full(120, 935), np.random.default_rng(0).poisson(2, 120)]
    tree = epidask.fit(tensor_of(counts, freq="7D"), models="ensemble", client=client)
    lower, upper = tree["ensemble/forecast_quantiles"][0, 1, 0].sel(quantile=[0.05, 0.95])
    assert lower == 0
    assert upper >= 4


@pytest.mark.parametrize("last", [280, 2800])
def test_a_steady_fall_has_its_own_rate_in_a_narrow_interval(last):
    rng = np.random.default_rng(0)
    means = last * np.exp(0.08 * np.arange(STEPS)[::-1]) * rng.lognormal(0, 0.05, (20, STEPS))
    counts = rng.poisson(means).astype(float)
    setup = ForecastSetup(TimeSeries(counts, counts[:, None], "weekly"), np.array([STEPS - 1]), 1)
    found = growth(setup, setup.as_of(STEPS - 1))
    assert np.median(found.rate) == pytest.approx(-0.08, abs=0.01)
    assert np.median(found.upper) < -0.04
    assert np.median(found.rising) < 0.15


def test_first_reports_that_were_missing_do_not_inflate_the_nowcast(client):
    table = vintages_of(np.full((2, 50), 1000.0), [0.5, 0.9], range(20, 50))
    was_missing = (table.as_of == table.time) & table.time.isin(table.time.unique()[[-3, -5, -6]])
    table.loc[was_missing, "cases"] = 0
    made = epidask.fit(table, models="nowcast", client=client)["nowcast"]
    np.testing.assert_allclose(made["nowcast_quantiles"][0, :, 0, [2, -3]], 1000, rtol=0.1)


@pytest.mark.parametrize("first", [0, 1, 30, 200])
def test_a_level_series_has_its_whole_weight_from_the_step_at_which_it_joins(first):
    counts = np.full((1, 400), 7.0)
    counts[0, :first] = np.nan
    # One stray report long before is no joining.
    counts[0, : first // 200] = 7
    present, usual, joining = aggregation.presence(counts)
    window = np.convolve(np.ones(400), np.ones(105), "same") * (np.arange(400) >= first)
    np.testing.assert_allclose(present, 7 * window)
    np.testing.assert_allclose(usual, 7 * window**2)
    assert np.flatnonzero(joining).tolist() == [first]
