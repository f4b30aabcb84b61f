"""Covariates come in from columns, further tables and variables, and are held to arithmetic."""

import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import epidask
from epidask.jobs.inputs import open_inputs
from epidask.readers.large import pieces
from epidask.readers.options import ReadOptions
from epidask.store.survey import survey

WEEKS = pd.date_range("2001-01-06", periods=104, freq="7D")
TOWNS = ["Ashby", "Bexley", "Corby"]


@pytest.fixture
def cases():
    table = pd.DataFrame([(day, town) for day in WEEKS for town in TOWNS], columns=["date", "town"])
    return table.assign(cases=np.random.default_rng(0).poisson(20, len(table)))


@pytest.fixture
def read(tmp_path):
    """Ingests with further tables, and gives the store's tree."""

    def ingest(counts, *tables, name="table", **options):
        files = [tmp_path / f"{name}{at or ''}.csv" for at in range(len(tables))]
        for table, file in zip(tables, files, strict=True):
            table.to_csv(file, index=False)
        options.setdefault("overwrite", not options.get("append"))
        epidask.ingest(counts, tmp_path / "t.zarr", covariates=files, **options)
        return xr.open_datatree(tmp_path / "t.zarr").load()

    return ingest


def yearly(years=(2000, 2001, 2002, 2003), towns=TOWNS):
    rows = [
        (town, year, 365 * (at + 1) * (year - 1999), 100_000 * (at + 1) + 3650 * (year - 2000))
        for at, town in enumerate(towns)
        for year in years
    ]
    return pd.DataFrame(rows, columns=["town", "year", "births", "population"])


def said(tree, kind):
    return " | ".join(json.loads(tree.attrs[kind]))


def test_yearly_births_are_spread_and_a_population_is_interpolated(cases, read):
    tree = read(cases, yearly())
    kept = tree["covariates"].to_dataset().sel(location="Ashby")
    assert kept["births"].dims == ("time",)
    assert kept["births"].sel(time="2001-06-02") == pytest.approx(7 * 2)
    # This week has two days of 2001, and five of 2002.
    assert kept["births"].sel(time="2002-01-05") == pytest.approx(2 * 2 + 5 * 3)
    np.testing.assert_allclose(kept["population"].diff("time"), 70, rtol=0.01)
    assert kept["population"].sel(time="2001-07-07") == pytest.approx(103_650, abs=20)
    assert tree["population"].sel(location="Ashby") == kept["population"][-1]
    outside = tree["covariates/outside"]["births"].sel(location="Ashby")
    assert outside.sum() + kept["births"].sum() == pytest.approx(365 * 10, rel=0.005)
    assert "births: yearly, spread" in said(tree, "notes")
    assert "population: yearly, interpolated" in said(tree, "notes")
    assert not said(tree, "doubts")
    xr.testing.assert_equal(tree["cases"], read(cases)["cases"])


def test_finer_tables_are_summed_or_averaged_and_vaccination_is_held(cases, read):
    days = pd.date_range("2000-12-31", WEEKS[-1])
    daily = pd.DataFrame({"date": days, "births": 3, "temperature": np.arange(days.size) - 10.125})
    vaccines = pd.DataFrame({"year": [2001, 2002], "vaccination": [0, 0.8]})
    kept = read(cases, daily, vaccines)["covariates"]
    assert kept["temperature"].dims == ("time",)
    np.testing.assert_allclose(kept["births"], 21)
    np.testing.assert_allclose(kept["temperature"], 7 * np.arange(104) + 3 - 10.125)
    assert kept["vaccination"].sel(time=["2001-12-29", "2002-01-12"]).values.tolist() == [0, 0.8]


def test_what_a_table_lacks_is_reported_and_stays_missing(cases, read):
    table = yearly(towns=["ashby", "Bexley", "Atlantis"])
    tree = read(cases, table[~((table["town"] == "Bexley") & (table["year"] == 2002))])
    births = tree["covariates/births"]
    assert births.sel(location="Ashby").notnull().all()
    assert births.sel(location="Corby").isnull().all()
    assert births.sel(location="Bexley", time="2002").isnull().all()
    doubts = said(tree, "doubts")
    assert "1 name matching no location, whose rows are left out: 'Atlantis'" in doubts
    assert "no births for 1 location: 'Corby'" in doubts
    assert "52 values in 1 series, such as 'Bexley' from 2002-01-05" in doubts
    assert "population is interpolated over 1 gap, such as 'Bexley' from 2002-01-01" in doubts


@pytest.mark.parametrize(
    ("table", "problem"),
    [
        (yearly(towns=["X", "Y"]), "none of the locations in 'town'"),
        (pd.concat([yearly(), yearly().assign(births=1)]), "lines 2 and 14: both are for"),
        (yearly().assign(vaccination=85), "line 2, column 'vaccination'.*from 0 to 1"),
        (yearly().assign(cases=1), "cannot be called 'cases'"),
        (pd.DataFrame({"a": [1.5, 2.5], "b": [0.2, 0.7]}), "holds locations or dates"),
    ],
)
def test_a_faulty_table_is_refused_with_its_place(cases, read, table, problem):
    with pytest.raises(epidask.InputError, match=problem):
        read(cases, table)


def test_a_table_of_places_gives_coordinates_and_labels(cases, read):
    places = pd.DataFrame(
        {"name": TOWNS, "Latitude": [51.125, 52.5, 53.125], "region": list("nsn")}
    )
    tree = read(cases, places)
    assert tree["lat"].values.tolist() == [51.125, 52.5, 53.125]
    assert tree["cases"].groupby("region").sum().sizes["region"] == 2
    assert "covariates" not in tree.children


@pytest.mark.parametrize("across", ["town", "year"])
def test_a_wide_table_is_named_by_its_file(cases, read, across):
    long = yearly().drop(columns="population")
    wide = long.pivot(index="year" if across == "town" else "town", columns=across, values="births")
    expected = read(cases, long)["covariates/births"]
    xr.testing.assert_equal(
        read(cases, wide.reset_index(), name="births")["covariates/births"], expected
    )


def test_columns_beside_the_cases_are_kept_as_given_and_follow_an_append(cases, read):
    table = cases.assign(
        rain=np.arange(len(cases)) / 8 + 0.0625, births=5, wind=1.5, population=9000
    )
    early = table["date"] < "2002"
    assert "population" not in read(table[early], covariate="rain")["covariates"]
    tree = read(table[~early].assign(population=9500), append=True)
    kept = tree["covariates"]
    assert set(kept.data_vars) == {"rain", "births", "population"}
    np.testing.assert_array_equal(kept["rain"].T.values.ravel(), table["rain"])
    assert kept["population"][0].values.tolist() == [9000] * 52 + [9500] * 52
    assert (tree["population"] == 9500).all()


def test_an_append_takes_up_the_values_that_lay_after_the_record(cases, read):
    whole = read(cases, yearly())
    read(cases[cases["date"] < "2002"], yearly())
    appended = read(cases[cases["date"] >= "2002"], append=True)
    for group in ("covariates", "covariates/outside"):
        xr.testing.assert_allclose(appended[group].to_dataset(), whole[group].to_dataset())
    xr.testing.assert_allclose(appended["population"], whole["population"])


def test_people_and_births_add_up_over_ages_unless_those_are_kept_apart(cases, read):
    ages = [
        cases.assign(age=age, population=people, births=births)
        for age, people, births in (("0-14", 2000, 0), ("15+", 7000, 2))
    ]
    summed = read(pd.concat(ages))
    assert (summed["population"] == 9000).all()
    assert (summed["covariates/births"] == 2).all()
    apart = read(pd.concat(ages), by="age")
    assert (apart["population"] == 9000).all()
    assert apart["covariates/population"][:, 0].values.tolist() == [2000, 7000]
    table = pd.DataFrame(
        [(t, a, p) for t in TOWNS for a, p in (("15+", 70), ("0-14", 20))],
        columns=["town", "age", "population"],
    )
    given = read(pd.concat(ages).drop(columns=["population", "births"]), table, by="age")
    assert given["covariates/population"][:, 0].values.tolist() == [20, 70]


def test_births_that_are_the_only_counts_are_still_the_cases(cases, read):
    assert read(cases.rename(columns={"cases": "births"}))["cases"].sum() == cases["cases"].sum()


def test_an_unasked_column_that_cannot_be_a_covariate_does_not_stop_the_reading(cases, read):
    tree = read(cases.assign(vaccination=400))
    assert "vaccination is not kept" in said(tree, "doubts")


def test_yearly_births_on_weekly_rows_are_doubted(cases, read):
    assert "a year for 1,000 people" in said(
        read(cases.assign(births=150, population=9000)), "doubts"
    )


def test_a_table_read_by_tasks_has_the_same_covariates(cases, read, tmp_path, client, monkeypatch):
    file = tmp_path / "cases.parquet"
    cases.assign(rain=np.arange(len(cases)) / 2).to_parquet(file, row_group_size=50)
    small = read(file, yearly(), covariate="rain")
    monkeypatch.setattr(pieces, "ROWS_AT_ONCE", 100)
    large = read(file, yearly(), covariate="rain", client=client)
    assert "read by tasks" in said(large, "notes")
    xr.testing.assert_equal(large["covariates"], small["covariates"])
    xr.testing.assert_equal(large["population"], small["population"])


def test_the_variables_of_a_dataset_are_kept_with_the_dimensions_that_they_have(read):
    rng = np.random.default_rng(0)
    data = xr.Dataset(
        {
            "cases": (("time", "age", "lat", "lon"), rng.poisson(9, (104, 2, 2, 3))),
            "rain": (("lon", "time", "lat"), rng.random((3, 104, 2))),
            "population": (("age", "lat"), [[10, 20], [30, 40]]),
            "births": (("year",), [365, 730]),
            "nino": ("time", rng.normal(size=104)),
        },
        {
            "time": WEEKS,
            "age": ["a", "b"],
            "lat": [1.0, 2.0],
            "lon": [5.0, 6.0, 7.0],
            "year": [2001, 2002],
        },
    )
    kept = read(data.isel(time=slice(None, None, -1)))["covariates"]
    np.testing.assert_array_equal(
        kept["rain"], data["rain"].transpose("lat", "lon", "time").values.reshape(6, -1)
    )
    np.testing.assert_array_equal(kept["nino"], data["nino"])
    assert kept["population"].values.tolist() == [[10] * 3 + [20] * 3, [30] * 3 + [40] * 3]
    assert kept["births"].values[[5, 60]].tolist() == [7, 14]


def test_a_covariate_is_never_in_memory_whole(tmp_path):
    days = pd.date_range("2001-01-01", "2002-12-31")
    places = [f"place {at}" for at in range(3000)]
    counts = xr.DataArray(np.ones((3000, days.size), "f4"), {"location": places, "time": days})
    counts.assign_attrs(counts="new").to_dataset(name="cases").to_netcdf(tmp_path / "c.nc")
    epidask.ingest(tmp_path / "c.nc", tmp_path / "t.zarr")
    yearly((2001, 2002), places).to_csv(tmp_path / "y.csv", index=False)
    tracemalloc.start()
    survey(open_inputs(tmp_path / "t.zarr", ReadOptions(covariates=tmp_path / "y.csv")))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * counts.size / 2


def test_the_english_towns(data, tmp_path):
    cases, demography, places = (
        data(f"measles/towns-{each}.csv")[0] for each in ("cases", "demography", "places")
    )
    epidask.ingest(cases, tmp_path / "t.zarr", covariates=[demography, places])
    tree = xr.open_datatree(tmp_path / "t.zarr")
    assert tree["cases"].sum() == 6_847_502
    assert tree["covariates/births"].sum() == pytest.approx(12_638_423, rel=2e-4)
    assert tree["lat"].notnull().all()
    table = pd.read_csv(demography).set_index(["year", "town"]).loc[1955]
    of_july = tree["covariates/population"].sel(
        time="1955-07-08", location=table.index.to_numpy(str)
    )
    np.testing.assert_allclose(of_july, table["population"], rtol=0.003)
