"""The FUNNEL paper's findings on Project Tycho's Level 2, and how firm the fitted values are."""

import numpy as np
import pytest

import epidask

RATES = ["population", "beta", "delta", "gamma", "reduction_rate"]


@pytest.fixture(scope="module")
def tensor(data):
    return epidask.ingest(data("tycho/level2-states.parquet")).load()


@pytest.fixture(scope="module")
def result(tensor, client):
    return epidask.fit(tensor, client=client)


@pytest.fixture(scope="module")
def of(result):
    fit = result["funnel"].to_dataset()
    names = {label.split(" [")[0].lower(): label for label in fit.disease.values}
    return lambda name: fit.sel(disease=names[name])


@pytest.mark.parametrize(
    ("name", "first", "last"),
    [
        ("influenza", -10, 60),
        ("measles", 60, 150),
        ("mumps", 60, 150),
        ("chickenpox", 60, 150),
        ("lyme disease", 152, 243),
        ("cryptosporidiosis", 213, 273),
    ],
)
def test_seasons(of, name, first, last):
    fit = of(name)
    assert (fit.season_peak - first) % 365 <= last - first
    assert fit.season_peak_lower < fit.season_peak < fit.season_peak_upper
    assert fit.season_peak_upper - fit.season_peak_lower < 61


def test_reductions_outbreaks_mistakes_and_populations(of):
    measles = of("measles")
    assert 1963 <= measles.reduction_start.dt.year <= 1965
    assert of("influenza").reduction_start.isnull()
    assert {1928, 1941} <= set(of("influenza").shock_peak.dt.year.values)
    # More than one place had it, or it would show in just half of the halves.
    assert measles.shock_support.where(measles.shock_peak.dt.year == 1941).max() > 0.5
    utah = of("cryptosporidiosis").own_shock_peak.sel(location="UT")
    assert 2007 in utah.dt.year
    assert of("giardiasis").mistakes_total.sel(time="2006").max() > 5000
    assert of("typhoid fever").mistakes_total.sel(time="1953").max() > 1000
    assert set(measles.local_population.to_series().nlargest(4).index) == {"NY", "PA", "CA", "TX"}


def test_no_epidemic_is_invented_in_the_years_without_reports(of):
    curve = of("typhoid fever").fitted_total
    assert curve.sel(time=slice("1939", "1950")).max() < curve.sel(time=slice("1928", "1937")).max()


def test_tularaemia_has_a_winter_and_a_summer_season(of):
    peaks = of("tularemia").local_season_peak
    assert (abs(peaks.sel(location=["IL", "IN", "OH", "KY"]) - 183) > 140).all()
    assert (abs(peaks.sel(location=["AR", "TX", "UT", "WY"]) - 183) < 65).all()


def test_the_values_stand_when_the_last_weeks_are_left_out(tensor, result, client):
    first = result["funnel"].to_dataset()
    so_far = tensor.cases.notnull().any("location").cumsum("time")
    shorter = tensor.cases.where(so_far <= 0.99 * so_far.max("time"))
    second = epidask.fit(shorter, models="funnel", seed=3, client=client)["funnel"].to_dataset()
    moved = abs(np.log((first[RATES] + 1e-12) / (second[RATES] + 1e-12))).to_dataarray()
    is_trusted = np.array([~first.undetermined.to_series().str.contains(name) for name in RATES])
    assert ((moved > np.log(2)) & is_trusted).any("variable").sum() <= 2
    assert (first.on_bound != "").sum() <= 3
    inside = sum(
        ((first[f"{name}_lower"] <= second[name]) & (second[name] <= first[f"{name}_upper"])).sum()
        for name in RATES
    )
    assert inside >= 0.9 * sum(first[f"{name}_lower"].count() for name in RATES)


def test_the_report_is_an_atlas_with_no_weekly_figures(result, tmp_path):
    page = epidask.report(result, tmp_path / "atlas.html").read_text()
    places = [page.index(f">{each}<") for each in ("Seasons", "Lasting falls", "Outbreaks")]
    assert places == sorted(places)
    assert places[-1] < page.index('id="disease-0"')
    assert ">Next<" not in page
    assert len(page) < 5e6
