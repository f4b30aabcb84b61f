"""Local and national outbreaks, and the paper's own method, on series that are not FUNNEL's."""

import numpy as np
import pytest
from support import YEAR, tensor_of

import epidask
from epidask.methods import global_fit, local_fit
from epidask.models.funnel.method import paper
from epidask.models.funnel.method.national import sums_by_group
from epidask.models.funnel.method.support import support

WEEKS = np.arange(1040)
SEASON = np.exp(0.6 * np.cos(2 * np.pi * WEEKS / YEAR))


@pytest.fixture(scope="module")
def national():
    return global_fit(np.random.default_rng(0).poisson(500 * SEASON), [YEAR]).parameters


def wandering(rng):
    mean = 12 * SEASON * np.exp(rng.normal(0, 0.02, WEEKS.size).cumsum())
    return rng.negative_binomial(10, 10 / (10 + mean)).astype(float), mean


def test_sharp_local_outbreaks_are_dated_sized_and_in_the_curve(national):
    rng = np.random.default_rng(1)
    counts, mean = wandering(rng)
    planted = []
    for start, weeks in zip(range(100, 1000, 150), (2, 3, 5, 9, 16, 26), strict=True):
        extra = rng.poisson(12 * mean[start] * np.sin(np.pi * (np.arange(weeks) + 0.5) / weeks))
        counts[start : start + weeks] += extra
        planted.append((start + (weeks - 1) / 2, extra.sum()))
    counts[50] += 400
    fit = local_fit(counts, national)
    peaks, extra = np.array(planted).T
    np.testing.assert_allclose(fit.outbreaks[:, 3], peaks, atol=2)
    np.testing.assert_allclose(fit.outbreaks[:, 4], extra, rtol=0.2)
    at = peaks.astype(int)
    np.testing.assert_allclose(fit.parameters.curve(WEEKS.size)[at], counts[at], rtol=0.3)
    assert np.flatnonzero(fit.mistakes > 100).tolist() == [50]


def test_a_season_that_is_sharper_than_the_nation_s_is_no_outbreak(national):
    from_midwinter = (WEEKS + YEAR / 2) % YEAR - YEAR / 2
    mean = 10 + 150 * np.exp(-((from_midwinter / 3) ** 2))
    counts = np.random.default_rng(3).poisson(mean).astype(float)
    counts[545:550] += 150
    peaks = local_fit(counts, national).outbreaks[:, 3]
    assert peaks[(peaks > 26) & (peaks < 1014)].tolist() == [547]


def test_quiet_locations_and_lasting_steps_have_no_outbreaks(national):
    rng = np.random.default_rng(2)
    assert sum(len(local_fit(wandering(rng)[0], national).outbreaks) for _ in range(20)) <= 2
    stepped = rng.poisson(20 * SEASON * np.where(WEEKS < 500, 1, 6))
    found = local_fit(stepped, national).outbreaks
    assert not (found[:, 1] - found[:, 0] < 26).any()


def test_an_epidemic_out_of_season_is_found_though_no_higher_than_a_winter():
    rng = np.random.default_rng(0)
    peaks = YEAR * np.arange(15) + 20 + rng.normal(0, 3, 15)
    sizes = 3000 * rng.lognormal(0, 0.4, 15)
    weeks = np.arange(780)[:, None]
    mean = 40 + (sizes * np.exp(-(((weeks - peaks) / 7) ** 2))).sum(axis=1)
    autumn = 9 * YEAR
    mean += 2200 * np.exp(-(((weeks[:, 0] - autumn) / 4) ** 2))
    found = global_fit(rng.poisson(mean), [YEAR]).outbreaks[:, 0]
    assert np.abs(found - autumn).min() < 4


def test_an_outbreak_everywhere_is_firm_and_one_of_one_place_is_tentative(client):
    mean = np.tile(60 * SEASON, (12, 1))
    mean[:, 300:312] *= 5
    mean[0, 720:732] *= 50
    tensor = tensor_of(np.random.default_rng(0).poisson(mean), freq="7D")
    tree = epidask.fit(tensor, models="funnel", client=client)
    made = tree["funnel"].to_dataset().isel(disease=0).dropna("shock", subset=["shock_peak"])
    assert made.shock_support.values.tolist() == [1, 0.5]
    texts = epidask.findings_table(tree).query("finding == 'outbreak'").sort_values("date").text
    assert [text.rpartition("; ")[2] for text in texts] == ["firm)", "tentative)"]


@pytest.mark.parametrize(("times", "supported"), [(1.2, 0), (4, 1)])
def test_only_a_clear_rise_in_a_half_supports_an_outbreak(times, supported):
    rng = np.random.default_rng(0)
    mean = np.tile(500 * SEASON * rng.lognormal(0, 0.2, WEEKS.size), (12, 1))
    mean[:, 300:312] *= times
    counts = rng.poisson(mean).astype(float)
    description = global_fit(counts.sum(axis=0), [YEAR]).description
    assert support(sums_by_group(counts, 0, 12), description, np.array([306]), YEAR) == supported


def test_the_support_depends_on_neither_the_seed_nor_the_order_of_the_places(client):
    mean = np.tile(60 * SEASON, (12, 1))
    mean[:2, 300:312] *= 20
    counts = np.random.default_rng(0).poisson(mean)
    supports = [
        epidask.fit(tensor_of(each, freq="7D"), models="funnel", seed=seed, client=client)[
            "funnel/shock_support"
        ][0, 0].item()
        for seed, each in enumerate([counts, counts, np.roll(counts, 5, axis=0)])
    ]
    # A half lacks both places about one time in four.
    assert 0.6 < supports[0] < 0.9
    assert len(set(supports)) == 1


@pytest.mark.parametrize("weeks", [2, 20, 150, 600])
def test_places_that_join_late_make_no_outbreak_and_no_fall(client, weeks):
    counts = np.random.default_rng(0).poisson(np.outer([1, 1, 2, 6], 60 * SEASON)).astype(float)
    counts[2:, :-weeks] = np.nan
    made = epidask.fit(tensor_of(counts, freq="7D"), models="funnel", client=client)["funnel"]
    assert made["n_shocks"] == 0
    assert made["own_shock_time"].count() == 0
    assert made["reduction_start"].isnull()
    assert np.abs(made["fitted"][0, 0] / (60 * SEASON) - 1).quantile(0.95) < 0.2


def test_the_universal_code_of_an_integer():
    np.testing.assert_allclose(paper.universal_bits(np.array([1, 16])), [1.52, 8.52], atol=0.01)


def test_the_paper_s_method_tells_a_shock_from_a_mistake_and_finds_the_reduction(client):
    mean = 400 * SEASON[:520] * np.exp(-np.maximum(WEEKS[:520] - 380, 0) / 30)
    mean[150:170] *= 1 + 2 * np.hanning(20)
    counts = np.random.default_rng(0).poisson(np.outer([1, 0.5], mean)).astype(float)
    counts[0, 250] += 3000
    tensor = tensor_of(counts, freq="7D")
    made = epidask.fit(tensor, models="funnel", paper_method=True, client=client)["funnel"]

    def steps(name):
        return (made[name].values.ravel() - tensor.time.values[0]) / np.timedelta64(7, "D")

    assert np.nanmin(np.abs(steps("shock_peak") - 160)) < 5
    assert np.nanmin(np.abs(steps("shock_peak") - 250)) > 5
    assert steps("reduction_start") == pytest.approx(380, abs=30)
    assert made["mistakes"][0, 0, 250] == pytest.approx(3000, rel=0.1)
    assert made["local_population"][0, 1] / made["local_population"][0, 0] == pytest.approx(
        0.5, 0.05
    )


def test_an_outbreak_of_two_seasons_peaks_in_the_greater_and_not_between():
    mean = 500 * SEASON**3
    mean[490:545] *= 3
    mean[545:600] *= 4
    years = np.random.default_rng(0).lognormal(0, 0.15, 21)[(WEEKS + 26) // 52]
    found = global_fit(np.random.default_rng(0).poisson(mean * years), [YEAR]).outbreaks
    assert abs(found[found[:, 1].argmax(), 0] - 11 * YEAR) < 5
