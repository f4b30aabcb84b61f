"""Publishers' own files give their known totals."""

import zipfile

import numpy as np
import pandas as pd
import pytest

import epidask


@pytest.fixture
def read(data, tmp_path):
    return lambda pattern, **options: epidask.ingest(
        data(pattern), tmp_path / "t.zarr", **options
    ).load()


@pytest.mark.parametrize(
    ("pattern", "options", "sizes", "total"),
    [
        ("tycho/*.zip", {}, (8, 51), 24_878_333),
        ("layouts/ILINet.csv", {}, (1, 55), 16_401_863),
        ("layouts/COVID-19-*.csv", {}, (1, 206), 1_563_857),
        ("layouts/COVID-19-*.xlsx", {}, (1, 204), 1_391_890),
        ("layouts/newly_confirmed*", {}, (1, 47), 33_527_664),
        (
            "layouts/influenza_2018.csv",
            {"year": 2018, "weeks": "iso", "zero": ""},
            (1, 412),
            274_105,
        ),
        ("layouts/weekly-infectious*", {}, (46, 1), 438_323),
        ("outbreaks/fmd*", {"start_date": "2010-04-20"}, (1, 1), 292),
    ],
)
def test_new_counts(read, pattern, options, sizes, total):
    cases = read(pattern, **options).cases
    assert (cases.shape[:2], cases.sum().item(), cases.counts) == (sizes, total, "new")


@pytest.mark.parametrize(
    ("pattern", "locations", "location", "last"),
    [
        ("jhu/*.csv", 201, None, 83_778_622),
        ("layouts/dpc*", 21, None, 245_864),
        ("outbreaks/sars*", 37, "Hong Kong SAR, China", 1755),
        ("outbreaks/ebola*", 8, "Guinea", 2776),
    ],
)
def test_cumulative_counts(read, pattern, locations, location, last):
    tensor = read(pattern)
    cases = tensor.cases.sel(location=location) if location else tensor.cases
    assert (tensor.sizes["location"], cases.isel(time=-1).sum().item()) == (locations, last)
    assert tensor.cases.counts == tensor.deaths.counts == "cumulative"


def test_jhu_gives_active_cases(read):
    italy = read("jhu/*.csv").sel(location="Italy", time="2020-04-15")
    assert (italy.cases - italy.recovered - italy.deaths).item() == 105_418


def test_niid_has_its_week_in_the_title(read):
    cases = read("layouts/*teiten.csv").cases
    assert cases.sel(disease="インフルエンザ", time="2024-12-29").sum() == 317_812
    assert cases.sizes["location"] == 47


def test_nndss_flags_totals_and_the_repeated_week(read):
    cases = read("layouts/nndss*").cases
    assert cases.shape == (6, 57, 157)
    assert cases.sel(disease="Giardiasis", location="OHIO", time="2015-01-03") == 4
    assert cases.sel(disease="Lyme disease", location="GEORGIA", time="2015-02-07") == 0
    assert cases.sel(disease="Giardiasis", location="TEXAS").isnull().all()


def test_tycho_2_year_to_date_rows_become_weekly(read):
    texas = read("layouts/US.*.csv").cases.sel(location="TEXAS", time="2012")
    assert (texas.sum().item(), texas.sel(time="2012-08-25").item()) == (806, 392 - 298)


def test_flusight_keeps_codes_and_takes_the_latest_vintage(read, data):
    cases = read("flusight/vintages.zip").cases
    with zipfile.ZipFile(data("flusight/vintages.zip")[0]) as archive:
        last = pd.read_csv(archive.open(max(archive.namelist())), dtype={"location": str})
    expected = last[last.location == "06"].sort_values("date").value
    np.testing.assert_array_equal(cases.sel(location="06")[0], expected)
    assert "US" not in cases.location.values
