"""Intervals, what the user knows, awkward records, and the curves that the parameters give."""

import numpy as np
import pytest
import xarray as xr
from support import YEAR, tensor_of

import epidask
from epidask.models.funnel.method import local_fit

STEPS = np.arange(round(24 * YEAR))


def season(peak_day, strength=1.0, cycles=1):
    """The first week ends on 7 January, so its middle is day 4."""
    days = 7 * STEPS + 4
    return np.exp(strength * np.cos(2 * np.pi * cycles * (days - peak_day) / 365.25))


def fall(year):
    return np.exp(-3 * np.clip((STEPS / YEAR - year) / 4, 0, 1))


def weekly(means, seed=0):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(np.array(means) * rng.lognormal(0, 0.1, np.shape(means)))
    return tensor_of(counts, "1980-01-07", "7D")


@pytest.fixture
def fit(client):
    def fitted(tensor, **options):
        tree = epidask.fit(tensor, models="funnel", client=client, **options)
        return tree["funnel"].to_dataset().isel(disease=0)

    return fitted


@pytest.fixture(scope="module")
def country(client):
    """Six like places, one with a later season, one with a later fall, and a village."""
    means = [200 * season(100) * fall(10)] * 6
    means += [200 * season(150) * fall(10), 100 * season(100) * fall(16)]
    means += [0.02 * season(100) * fall(10)]
    return epidask.fit(weekly(means), models="funnel", client=client)


def test_a_location_has_its_own_season_and_fall_and_a_village_the_nation_s(country):
    fit = country["funnel"].to_dataset().isel(disease=0)
    np.testing.assert_allclose(fit.local_season_peak[:8], [100] * 6 + [150, 100], atol=7)
    widths = fit.local_season_peak_upper - fit.local_season_peak_lower
    assert abs(fit.local_season_peak[8] - fit.season_peak) < 20
    assert widths[8] > 3 * widths[0]
    later = (fit.local_reduction_start[7] - fit.local_reduction_start[0]).dt.days / 365.25
    assert 4.5 < later < 7.5
    assert (fit.local_population_lower < fit.local_population).all()
    assert (fit.local_population < fit.local_population_upper).all()


def test_locations_keep_seasons_that_cancel_in_the_nation(fit):
    found = fit(weekly([50 * season(day, 0.5) for day in (20, 20, 203, 203)]))
    np.testing.assert_allclose(found.local_season_peak, [20, 20, 203, 203], atol=10)


def test_two_seasons_a_year_are_both_in_the_curve(fit):
    truth = 80 * season(110, 0.7, cycles=2)
    found = fit(weekly([truth] * 3))
    assert np.corrcoef(found.fitted[0, : truth.size], truth)[0, 1] > 0.95
    peaks = sorted([found.season_peak.item(), found.season_second_peak.item()])
    np.testing.assert_allclose(peaks, [110, 293], atol=7)


def test_leaving_out_the_reduction_or_the_season_gives_the_cases_without_it(country):
    late = slice("2001", "2003")
    unreduced = epidask.curves(country, without="reduction")[0, 0].sel(time=late)
    assert unreduced.mean().compute() == pytest.approx(200 * season(100).mean(), rel=0.25)
    level = epidask.curves(country, without="season")[0, 6].sel(time="1985").compute()
    assert level.max() < 1.3 * level.min()
    with pytest.raises(epidask.OptionError, match="reduction"):
        epidask.curves(country, without="vaccine")


@pytest.mark.parametrize(
    ("frequency", "options"),
    [
        ("weekly", {}),
        ("daily", {}),
        ("monthly", {}),
        ("weekly", {"paper_model": True}),
        ("weekly", {"paper_method": True}),
    ],
)
def test_the_parameters_are_the_whole_model(client, frequency, options):
    tensor = epidask.simulate(diseases=1, locations=4, steps=400, frequency=frequency).load()
    tensor.cases[0, 1, 80:84] += 10 * tensor.cases[0, 1].max()
    result = epidask.fit(tensor, models="funnel", client=client, **options)
    curves = epidask.curves(result)
    assert curves.chunks
    np.testing.assert_allclose(curves, result["funnel/fitted"], rtol=1e-4, atol=1e-6)
    if "paper_method" not in options:
        calm = epidask.curves(result, without="shocks")
        assert calm[0, 1, 80:84].sum() < 0.5 * curves[0, 1, 80:84].sum()


def test_a_short_flat_record_determines_no_rate_and_a_long_one_narrows_them(fit, country):
    flat = fit(weekly([np.full(80, 30)]))
    assert {"delta", "gamma"} <= set(flat.undetermined.item().split(", "))
    assert flat.gamma_upper > 10 * flat.gamma_lower
    tensor = epidask.simulate(diseases=1, locations=5, steps=1560, seed=4)
    long = fit(tensor)
    assert "gamma" not in long.undetermined.item()
    assert long.gamma_lower < long.gamma < long.gamma_upper < 1.6 * long.gamma_lower


def test_given_values_and_the_populations_are_kept_to(fit):
    tensor = weekly([200 * season(100)] * 2)
    found = fit(tensor, fix={"delta": 0.5}, bounds=["gamma=0.05:0.06"])
    assert found.delta == found.delta_lower == found.delta_upper == 0.5
    assert 0.05 <= found.gamma_lower <= found.gamma <= found.gamma_upper <= 0.06
    assert fit(tensor).population > 20_000
    limited = fit(tensor.assign_coords(population=("location", [10_000, 10_000])))
    assert limited.population <= limited.population_upper <= 20_000


def test_a_value_that_fits_far_worse_is_warned_of(fit):
    with pytest.warns(epidask.EpidaskWarning, match="season_amplitude fits far worse"):
        fit(weekly([200 * season(100)]), fix="season_amplitude=0")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fix": "detla=0.5"}, "delta.*gamma"),
        ({"fix": "delta=2"}, r"cannot be 2.*delta \(0.001 to 1\)"),
        ({"bounds": "gamma=0.2:0.1"}, "lower first"),
        ({"fix": ["beta=0.2", "delta=0.5"]}, "beta must be above delta"),
        ({"fix": "reduction_start=1950-01-01"}, "within the record"),
    ],
)
def test_an_impossible_value_is_refused_with_what_is_allowed(fit, options, message):
    with pytest.raises(epidask.OptionError, match=message):
        fit(weekly([season(100)]), **options)


def test_stray_early_reports_do_not_bend_the_fit(fit):
    tensor = weekly([200 * season(100)] * 3)
    tensor.cases[..., :600] = np.nan
    clean = fit(tensor)
    tensor.cases[0, 0, [3, 40]] = 2
    strayed = fit(tensor)
    for name in ("beta", "delta", "population"):
        assert strayed[name].item() == pytest.approx(clean[name].item(), rel=0.02)


def test_a_fall_within_a_gap_is_told_as_between_its_ends(client):
    tensor = weekly([200 * season(100) * fall(10)] * 3)
    tensor.cases.loc[..., "1988":"1995"] = np.nan
    result = epidask.fit(tensor, models="funnel", client=client)
    found = result["funnel"].to_dataset().isel(disease=0)
    assert found.reduction_earliest.dt.year <= 1988
    assert found.reduction_latest.dt.year >= 1995
    assert epidask.findings_table(result).text.str.contains("between").any()
    seen = xr.where(tensor.cases[0, 0].notnull(), found.fitted_total, np.nan)
    assert found.fitted_total.max() <= 1.5 * seen.max()


def test_the_peak_is_that_of_the_cases_with_their_outbreaks(fit):
    means = np.tile(20 * season(100, 0.5), (8, 1))
    means[0, 556:564] += 2000
    found = fit(weekly(means))
    np.testing.assert_allclose(found.local_season_peak[0], (7 * 559.5 + 4) % 365.25, atol=10)
    np.testing.assert_allclose(found.local_season_peak[1:], 100, atol=15)


def test_the_cases_averted_are_those_of_the_curves_and_hold_the_truth(country):
    fit = country["funnel"].to_dataset().isel(disease=0)
    averted = epidask.curves(country, without="reduction") - epidask.curves(country)
    averted = averted[0].sum("time").compute()
    np.testing.assert_allclose(fit.local_cases_averted.fillna(0), averted, rtol=1e-6)
    assert fit.cases_averted == pytest.approx(averted.sum().item(), rel=1e-6)
    one = (200 * season(100) * (1 - fall(10))).sum()
    assert fit.local_cases_averted_lower[0] < one < fit.local_cases_averted_upper[0]
    truth = 7 * one + (100 * season(100) * (1 - fall(16))).sum()
    assert 0.8 * truth < fit.cases_averted_lower < truth < fit.cases_averted_upper < 1.2 * truth
    rows = epidask.findings_table(country).query("finding == 'cases averted'")
    assert rows.value.tolist() == [fit.cases_averted.item()]


def test_a_place_without_reports_keeps_its_usual_share_of_the_nation(fit):
    means = np.tile(200 * season(100) * fall(10), (8, 1))
    # Its own fall is slow, and so its share is rising when its reports end.
    means[0] = 100 * season(100) * fall(13)
    tensor = weekly(means)
    tensor.cases[0, 0, 650:] = np.nan
    found = fit(tensor)
    usual = tensor.cases[0, 0].sum() / tensor.cases[0, :, :650].sum()
    share = (found.fitted[0] / found.fitted_total).sel(time=slice("2000", None)).mean()
    assert usual / 1.5 < share < 1.5 * usual


def test_a_source_that_leaves_out_its_zeros_keeps_its_fall(fit):
    tensor = weekly([2 * season(100) * fall(10)] * 30)
    whole = fit(tensor)
    found = fit(tensor.where(tensor > 0))
    assert found.reduction_averted == pytest.approx(whole.reduction_averted.item(), abs=0.05)


@pytest.mark.parametrize("flag", ["paper_model", "paper_method"])
def test_an_import_that_the_paper_lacks_is_warned_of(fit, flag):
    with pytest.warns(epidask.EpidaskWarning, match="import_rate has no effect"):
        fit(weekly([200 * season(100)[:200]]), fix="import_rate=0.001", **{flag: True})


def test_a_reduction_fixed_before_the_first_report_is_none_and_is_warned_of(fit):
    tensor = weekly([200 * season(100) * fall(14)])
    tensor.cases[..., :300] = np.nan
    with pytest.warns(epidask.EpidaskWarning, match="before this disease's first case"):
        found = fit(tensor, fix="reduction_start=1982-01-01")
    assert found[["reduction_start", "reduction_earliest"]].isnull().to_dataarray().all()
    found = fit(tensor, bounds="reduction_start=1982-01-01:1996-01-01")
    assert tensor.time[300] < found.reduction_earliest <= found.reduction_start
    assert found.reduction_start <= found.reduction_latest


def test_a_series_that_fails_leaves_the_others_pooled_as_without_it(fit, monkeypatch):
    tensor = weekly([20 * season(day)[:400] for day in (90, 100, 110, 120, 130, 140)])
    tensor.cases[0, 0] = 0
    expected = fit(tensor)
    tensor.cases[0, 0, 5] = 1e-9
    original = local_fit.measured

    def faulty(nation, block, *arguments):
        if (block == 1e-9).any():
            raise ArithmeticError("no luck")
        return original(nation, block, *arguments)

    monkeypatch.setattr(local_fit, "measured", faulty)
    found = fit(tensor)
    assert found.status.values.tolist() == ["failed", *["done"] * 5]
    np.testing.assert_allclose(found.fitted[1:], expected.fitted[1:], rtol=1e-4)


def test_a_block_that_fails_as_a_whole_is_not_done(fit, monkeypatch):
    original = local_fit.learnt_pool
    monkeypatch.setattr(
        local_fit,
        "learnt_pool",
        lambda nation, panel: original(nation, panel) if len(panel.reports) == 1 else 1 / 0,
    )
    found = fit(weekly([20 * season(100)[:200]] * 3))
    assert found.status.values.tolist() == ["failed"] * 3


@pytest.mark.parametrize("time", [slice("1990", "1993"), slice(None, "1985"), "1992-01-06"])
def test_the_curves_of_a_selection_are_a_selection_of_the_curves(country, time):
    chosen = {"time": time, "location": ["p007", "p002"]}
    np.testing.assert_allclose(
        epidask.curves(country.sel(chosen), "reduction"),
        epidask.curves(country, "reduction").sel(chosen),
    )


def test_a_slice_of_time_whose_store_is_unknown_is_refused(country):
    part = country.sel(time=slice("1990", "1993"))
    part.encoding = {}
    with pytest.raises(epidask.StoreError, match="whole result"):
        epidask.curves(part)


def test_the_curves_stand_after_an_update_that_adds_earlier_steps(client, tmp_path):
    tensor = weekly([200 * season(100)[:300]] * 2)
    path = tmp_path / "f.zarr"
    epidask.fit(
        tensor.isel(time=slice(20, None)), path, models=["funnel", "epicast"], client=client
    )
    updated = epidask.update(path, tensor, client=client)
    assert updated["funnel/fitted"].count() == 2 * 280
    np.testing.assert_allclose(epidask.curves(updated), updated["funnel/fitted"], rtol=1e-5)
