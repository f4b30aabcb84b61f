"""Alarms, against series whose outbreaks are known."""

import numpy as np
import pytest
from scipy import stats
from scipy.stats import poisson
from support import YEAR, tensor_of

import epidask
from epidask.models.alarms import tasks
from epidask.models.alarms.method.aberrations import detect
from epidask.models.alarms.method.discoveries import false_discovery_rates
from epidask.models.alarms.method.intensity import intensity
from epidask.models.alarms.method.tails import Count


def seasonal(level, count=150, steps=330, seed=0):
    mean = level * np.exp(
        0.7 * np.cos(2 * np.pi * np.arange(steps) / YEAR) + np.arange(steps) / 900
    )
    return np.random.default_rng(seed).negative_binomial(mean, 0.5, (count, steps)).astype(float)


def judged(counts, watch, year=YEAR, rate=0.01, **settings):
    return detect(counts, counts.shape[1] - 1, watch, year, rate, **settings)


@pytest.mark.parametrize("level", [0.05, 3, 300])
@pytest.mark.parametrize("rate", [0.01, 0.05])
def test_quiet_series_alarm_about_as_seldom_as_asked(level, rate):
    share = (judged(seasonal(level), 52, rate=rate).p_value <= rate).mean()
    assert 0.2 * rate < share < 1.5 * rate


def test_the_threshold_and_the_p_value_agree():
    counts = seasonal(20)
    found = judged(counts, 30, rate=0.05)
    np.testing.assert_array_equal(found.p_value <= 0.05, counts[:, -30:] > found.threshold)


def test_the_tail_is_poisson_s_without_dispersion():
    count = Count(np.array([4.0]), np.array([4.0]), np.array([1e9]))
    np.testing.assert_allclose(count.p_value(np.array([9])), poisson(4).sf(8), rtol=0.01)
    assert count.limit(0.01) == poisson(4).isf(0.01)


@pytest.mark.parametrize(("year", "steps"), [(YEAR, 330), (YEAR, 40), (365.25, 800), (12, 90)])
def test_a_step_is_judged_by_the_steps_before_it_alone(year, steps):
    counts = seasonal(20, 20, steps)
    later = counts.copy()
    later[:, -9:] *= 7
    alone = judged(counts[:, :-9], 1, year)
    among = judged(later, 20, year)
    assert np.isfinite(alone.p_value).all()
    for name in ("expected", "threshold", "p_value"):
        np.testing.assert_allclose(getattr(among, name)[:, -10], getattr(alone, name)[:, 0])


def test_a_slow_rise_is_caught_that_no_one_week_would_show():
    counts = np.random.default_rng(0).poisson(100, (50, 330)).astype(float)
    counts[:, -4:] = 119
    assert poisson(100).sf(118) > 0.03
    assert (judged(counts, 1).p_value <= 0.01).mean() > 0.9


def test_past_outbreaks_do_not_hide_the_next():
    counts = np.random.default_rng(0).poisson(10, (50, 330)).astype(float)
    for years in (1, 2):
        counts[:, -round(years * YEAR) - 2 : -round(years * YEAR) + 1] += 150
    counts[:, -1] = 30
    assert (judged(counts, 1).p_value <= 0.01).all()


def test_a_busy_weekday_is_no_alarm_but_a_busy_sunday_is():
    counts = np.random.default_rng(0).poisson(np.tile([200, 120, 110, 100, 90, 30, 20], (30, 120)))
    counts[:, -1] = 90
    for length in (840, 49):
        alarms = judged(counts[:, -length:].astype(float), 7, 365.25).p_value <= 0.01
        assert alarms[:, -1].all()
        assert alarms[:, :-1].mean() < 0.03


def test_a_percentage_is_judged_on_its_own_scale():
    values = np.random.default_rng(0).normal(2, 0.1, (100, 330))
    values[:, -1] = 2.6
    found = judged(values, 20, is_count=False)
    assert (found.p_value[:, -1] <= 0.01).all()
    assert (found.p_value[:, :-1] <= 0.01).mean() < 0.02
    assert np.median(found.threshold) == pytest.approx(2.24, abs=0.06)


def test_false_discovery_rates():
    rates = false_discovery_rates(np.array([0.001, np.nan, 0.02, 0.5, 0.03]))
    np.testing.assert_allclose(rates, [0.004, np.nan, 0.04, 0.5, 0.04])
    p_values = np.random.default_rng(0).random((7, 9)).round(1) ** 3
    expected = stats.false_discovery_control(p_values, axis=None)
    np.testing.assert_allclose(false_discovery_rates(p_values).ravel(), expected)
    assert np.isnan(false_discovery_rates(np.full(3, np.nan))).all()


def test_intensity_follows_the_peaks_of_earlier_seasons():
    weeks = np.arange(round(7 * YEAR) + 1)
    sizes = np.array([900, 1300, 700, 1000, 1500, 800, 1100, 1000])[
        np.round(weeks / YEAR).astype(int)
    ]
    values = np.tile(20 + sizes * np.exp(12 * (np.cos(2 * np.pi * weeks / YEAR) - 1)), (6, 1))
    values[:, -1] = [30, 500, 1050, 1500, 3000, np.nan]
    np.testing.assert_array_equal(intensity(values, YEAR)[0], [0, 1, 2, 3, 4, np.nan])
    assert np.isnan(intensity(values[:, -80:], YEAR)[0]).all()


def test_a_default_fit_leads_with_a_point_outbreak(client, tmp_path):
    counts = np.random.default_rng(0).poisson(2, (5, 160)).astype(float)
    counts[0, -1] = counts[1, -3] = 45
    counts[2] = 10 * counts[2, :1] + 50
    counts[2, -3:] = [np.nan, 0, 3 * counts[2, 0]]
    counts[3, :-20] = counts[4, :-4] = np.nan
    tensor = tensor_of(counts, freq="7D")
    tree = epidask.fit(tensor.isel(time=slice(-1)), tmp_path / "fit.zarr", client=client)
    tree = epidask.update(tree, tensor, client=client)
    made = tree["alarms"].to_dataset().isel(disease=0)
    assert made.alarm[0, 0] == made.alarm[1, 2] == 1
    assert made.excess[0, 0] == pytest.approx(43, abs=1)
    assert made.alarm[1, 0] == 0
    assert made.note.values[:4].tolist() == ["", "", tasks.BACKLOG, tasks.SHORT]
    assert made.alarm[4].isnull().all()
    first = epidask.findings_table(tree).iloc[0]
    assert (first.finding, first.location) in {("alarm", "p000"), ("alarm", "p002")}
    assert first.false_discovery_rate < 1e-6
    # Four locations are judged, so the best of them has had four chances.
    np.testing.assert_allclose(first.false_discovery_rate, 4 * first.p_value, rtol=1e-5)
    assert epidask.plots.alarms(tree, location="p000").axes[0].lines[-1].get_ydata() == [45]
