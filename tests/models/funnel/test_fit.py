from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import YEAR

import epidask
from epidask.methods import global_fit, local_fit
from epidask.models.funnel.method.forecast import held_down
from epidask.models.funnel.method.local_model import Nation
from epidask.models.funnel.method.mistakes import find_mistakes
from epidask.models.funnel.method.national import national_sum
from epidask.models.funnel.method.parameters import Parameters

ENDEMIC = Parameters(5e4, 0.65, 0.5, 0.04, 0.77, 0.017, YEAR, 0.1, 1.0)


def noisy(mean, seed, size=100):
    rng = np.random.default_rng(seed)
    return rng.poisson(mean * rng.gamma(size, 1 / size, np.shape(mean))).astype(float)


@pytest.mark.parametrize(("level", "size"), [(3, 1e6), (50, 2), (2000, 5)])
def test_noise_gets_no_season_reduction_or_shock(level, size):
    model = global_fit(noisy(np.full(300, level), level, size), [YEAR]).parameters
    assert (model.period, model.reduction_rate, len(model.shocks)) == (0, 0, 0)


def test_a_short_record_gets_a_season_and_not_free_oscillations():
    counts = noisy(150 + 40 * np.cos(2 * np.pi * (np.arange(157) - 34) / YEAR), 0, 30)
    season = global_fit(counts, [YEAR]).season
    assert abs(season["season_peak"] * YEAR - 34) < 4


def test_a_virus_outbreak_gets_its_weekday_cycle():
    days = np.arange(300)
    mean = 3000 * (1 - np.exp(-((days / 25) ** 3))) * np.exp(-days / 120) + 1
    counts = noisy(mean * np.array([1, 1.1, 1.1, 1, 0.9, 0.6, 0.6])[days % 7], 0)
    model = global_fit(counts, [7.0]).parameters
    assert model.period == 7
    assert np.std(counts - model.curve(300)) < 0.3 * np.std(counts)


def test_square_roots_fit_the_low_years_better():
    mean = replace(ENDEMIC, reduction_start=260, reduction_rate=0.011).curve(520)
    uneven_years = np.where(np.arange(520) < 260, np.repeat([1.6, 0.5, 1.2, 0.6, 1.7] * 2, 52), 1)
    counts = noisy(mean * uneven_years, 0)
    fits = [global_fit(counts, [YEAR], root=root, shocks=False) for root in (False, True)]
    linear, root = (np.abs(fit.parameters.curve(520) / mean - 1)[350:].mean() for fit in fits)
    assert root < linear


def test_a_shock_in_one_location_is_attributed_to_it():
    shocked = ENDEMIC.with_shocks([200, 212, 0.5])
    counts = noisy(np.array([(shocked if k == 2 else ENDEMIC).curve(520) for k in range(5)]), 0)
    national = global_fit(counts.sum(axis=0), [YEAR]).parameters
    index = np.abs(national.shocks[:, :2].mean(axis=1) - 206).argmin()
    strengths = np.array([local_fit(each, national).parameters.shocks[index, 2] for each in counts])
    assert abs(national.shocks[index, :2].mean() - 206) < 4
    assert strengths[2] > 5 * np.delete(strengths, 2).max()


def test_a_shock_too_small_to_show_nationally_is_the_location_s_own():
    counts = noisy(replace(ENDEMIC, population=5e3).with_shocks([300, 310, 0.5]).curve(520), 1)
    ((*_, peak, _),) = local_fit(counts, ENDEMIC).outbreaks
    assert abs(peak - (290 + counts[290:330].argmax())) < 3


def test_a_sparse_location_stays_near_the_national_strength():
    national = ENDEMIC.with_shocks([200, 212, 0.3])
    fits = [
        local_fit(noisy(national.curve(520) / 5000, seed), national).parameters for seed in range(8)
    ]
    assert all(0.1 < fit.shocks[0, 2] < 0.5 and 6 < fit.population < 14 for fit in fits)


def test_an_isolated_spike_is_a_mistake_but_a_sharp_peak_is_not():
    counts = noisy(100 + 4000 * np.exp(-(((np.arange(200) - 50) / 2.5) ** 2)), 0)
    counts[120] += 3000
    counts[150] = np.nan
    mistakes = find_mistakes(counts)
    assert np.flatnonzero(np.abs(mistakes) > 0).tolist() == [120]
    assert mistakes[120] == pytest.approx(3000, rel=0.02)
    assert np.isnan(mistakes[150])


def test_a_late_report_lowers_the_coverage():
    counts = np.repeat([[300.0], [100.0]], 200, axis=1)
    counts[0, 100] = counts[0, 150] = counts[1, 150] = np.nan
    total, coverage = national_sum(counts)
    assert total[100] / coverage[100] == pytest.approx(400, rel=0.02)
    assert np.isnan(total[150])


def test_the_last_report_alone_is_no_outbreak():
    counts = noisy(np.full(200, 500.0), 0)
    counts[-1] *= 4
    assert not len(global_fit(counts, [YEAR]).outbreaks)


@pytest.mark.parametrize("seed", [100, 101, 102])
def test_the_paper_s_model_is_recovered_from_its_own_data(seed):
    truth = replace(ENDEMIC, reduction_start=600, reduction_rate=0.02).with_shocks([300, 312, 0.4])
    fit = global_fit(noisy(truth.curve(900), seed), [YEAR])
    model = fit.parameters
    assert np.abs([*model.shape, *model.drift]).max() < 0.03
    assert model.uptake == 1
    assert abs(model.reduction_start - 600) < 8
    assert fit.reduction_dates[0] < 600 < fit.reduction_dates[1]
    (peak, cases), *others = fit.outbreaks
    extra = np.maximum(truth.curve(900) - truth.with_shocks([]).curve(900), 0)[300:330]
    assert not others
    assert abs(peak - 300 - extra.argmax()) < 4
    assert cases == pytest.approx(extra.sum(), rel=0.2)


def test_a_vaccine_that_is_taken_up_slowly_is_dated_by_its_start():
    truth = replace(ENDEMIC, reduction_start=520, reduction_rate=0.011, uptake=312, imports=1e-5)
    counts = noisy(truth.curve(1300), 0)
    fit = global_fit(counts, [YEAR])
    assert abs(fit.parameters.reduction_start - 520) < 40
    assert fit.parameters.uptake == pytest.approx(312, rel=0.25)
    assert not len(fit.outbreaks)
    assert global_fit(counts, [YEAR], paper_model=True).parameters.uptake == 1


def test_a_forecast_does_not_undo_a_reduction():
    slow = Parameters(5e4, 1.0, 0.5, 0.001, 0.5, 0.001, reduction_start=200, reduction_rate=4e-4)
    free = slow.curve(1000)
    held = held_down(free[None], Nation.of(slow, 400, 52))[0]
    np.testing.assert_array_equal(held[:400], free[:400])
    assert free[400:].max() > 2 * free[348:400].mean()
    assert held[400:].max() < 1.3 * free[348:400].mean()


def test_a_shaped_season_is_kept_unless_the_paper_s_model_is_asked_for():
    counts = noisy(mean := replace(ENDEMIC, shape=np.array([0.12, 0, 0, 0.08])).curve(520), 0)
    model = global_fit(counts, [YEAR]).parameters
    assert model.shape.any()
    assert np.abs(model.curve(520) / mean - 1).mean() < 0.025
    assert not global_fit(counts, [YEAR], paper_model=True).parameters.shape.any()


def test_a_two_year_cycle_is_neither_shocks_nor_a_reduction():
    years = np.arange(1560) / YEAR
    mean = 50 + np.where(years // 1 % 2, 3000, 500) * np.exp(4 * (-np.cos(2 * np.pi * years) - 1))
    fit = global_fit(noisy(mean, 0), [YEAR])
    assert (len(fit.outbreaks), fit.reduction_dates, fit.cycle_years) == (0, None, 2)


def test_an_outbreak_that_burns_out_has_no_reduction():
    counts = noisy(Parameters(1e6, 0.25, 0.1, 0.0, 0.9995, 0.0005).curve(140), 0, 2000)
    assert global_fit(counts, [7.0]).reduction_dates is None


def test_sharp_seasons_that_differ_are_not_each_an_outbreak():
    rng = np.random.default_rng(0)
    weeks = np.arange(520)
    found = 0
    for seed in range(4):
        peaks = 20 + YEAR * np.arange(10) + rng.normal(0, 3, 10)
        sizes = rng.lognormal(6, 0.5, 10)
        mean = 0.3 + np.exp(-(((weeks[:, None] - peaks) / 4) ** 2)) @ sizes
        found += len(global_fit(noisy(mean, seed), [YEAR]).outbreaks)
    assert found <= 8


def test_yearly_counts_that_fall_for_good_have_a_reduction():
    counts = noisy(5e4 * np.exp(-0.22 * np.maximum(np.arange(36) - 5, 0)), 0, 15)
    earliest, latest = global_fit(counts, year=1).reduction_dates
    assert earliest <= 5 <= latest


def test_five_years_are_enough_to_tell_a_shock_from_the_reduction():
    truth = replace(ENDEMIC, reduction_start=190, reduction_rate=0.01).with_shocks([80, 90, 0.35])
    model = global_fit(noisy(truth.curve(270), 0), [YEAR]).parameters
    assert abs(model.reduction_start - 190) < 8
    np.testing.assert_allclose(model.shocks[:, :2], [[80, 90]], atol=4)


@pytest.mark.parametrize("year", [365.25, YEAR, 12, 4, 1])
@pytest.mark.parametrize("steps", [20, 25, 92])
def test_a_short_steep_fall_is_followed_on_any_axis(year, steps):
    counts = noisy(1e6 * np.exp(-12 * np.clip(4 * np.arange(steps) / steps - 2, 0, 1)), 0)
    national = global_fit(counts, [year] if 2 < year < steps / 1.5 else [], year=year).parameters
    curve = local_fit(counts, national, year=year).parameters.curve(steps)
    assert curve.sum() == pytest.approx(counts.sum(), rel=0.05)
    assert curve[-1] < 0.1 * curve[0]


def test_one_place_that_begins_a_week_early_leaves_the_first_year_whole():
    counts = np.full((20, 400), 50.0)
    counts[:, :100] = counts[1:, 100] = np.nan
    _, coverage = national_sum(counts)
    assert coverage[100] < 0.1
    np.testing.assert_allclose(coverage[101:], 1, atol=0.1)


def test_the_intervals_of_local_peaks_hold_a_known_truth(client):
    """Negative-binomial counts about a plain wave, with years that differ in size."""
    rng = np.random.default_rng(11)
    weeks = pd.date_range("2000-01-08", periods=626, freq="7D")
    peaks = rng.normal(200, 15, 120)
    day = weeks.day_of_year.values - 3
    years = rng.lognormal(0, 0.2, (peaks.size, 12))[:, (weeks.year - 2000).values.clip(max=11)]
    means = 12 * years * np.exp(0.6 * np.cos(2 * np.pi * (day - peaks[:, None]) / 365.25))
    counts = rng.negative_binomial(5, 5 / (5 + means))
    tensor = xr.DataArray(counts, {"time": weeks}, ("location", "time"), "cases", {"counts": "new"})
    fit = epidask.fit(tensor, models="funnel", client=client)["funnel"]
    lower, upper = (fit[f"local_season_peak_{end}"].values[0] for end in ("lower", "upper"))
    # Of 120 true intervals of 90%, fewer than 98 or more than 117 hold once in a thousand times.
    assert 98 <= ((lower <= peaks) & (peaks <= upper)).sum() <= 117
