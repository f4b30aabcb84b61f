"""Line lists, long steps, vintages, populations, DataFrames and odd NetCDF."""

import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import tensor_of, waves

import epidask
from epidask.models.registry import MODELS


@pytest.mark.parametrize(
    ("text", "options", "frequency", "first", "expected"),
    [
        (
            "id,age,onset,town / 1,30,2020-01-01,A / 2,41,2020-01-01,A / 3,9,2020-01-03,A / 4,5,,A",
            {},
            "daily",
            "2020-01-01",
            [2, 0, 1],
        ),
        (
            "date,wave / 2020-01-01,1 / 2020-01-09,1 / 2020-01-10,2",
            {"count_rows": True, "frequency": "weekly", "complete_until": "2020-01-11"},
            "weekly",
            "2020-01-04",
            [1, 2],
        ),
        ("country,year,cases / A,2010,5 / A,2011,3", {}, "yearly", "2010-01-01", [5, 3]),
        ("country,2010,2011,2012 / A,5,3,4", {}, "yearly", "2010-01-01", [5, 3, 4]),
        ("period,cases / 2020-Q4,5 / 2021-Q1,3", {}, "quarterly", "2020-10-01", [5, 3]),
        (
            ",n / 1950.019,4 / 1950.058,2 / 1950.096,7 / 1950.135,1",
            {},
            "two-weekly",
            "1950-01-14",
            [4, 2, 7, 1],
        ),
        ("country,year,Nov,December / A,2019,5,3", {}, "monthly", "2019-11-01", [5, 3]),
        ("town,year,W1,W2,W3 / A,2023,5,3,4", {}, "weekly", "2023-01-07", [5, 3, 4]),
        ("year,weekofyear,cases / 2023,1,5 / 2023,2,3", {}, "weekly", "2023-01-07", [5, 3]),
        ("year,week,cases / 2017,52,5 / 2017,53,1 / 2018,1,3", {}, "weekly", "2017-12-30", [6, 3]),
        (
            "day1,code,cases / 2023-01-01,202301,5 / 2023-01-08,202302,3",
            {},
            "weekly",
            "2023-01-07",
            [5, 3],
        ),
        (
            "as_at,yw,cases / 2024-01-07,2024-W01,5 / 2024-01-14,2024-W02,3",
            {},
            "weekly",
            "2024-01-07",
            [5, 3],
        ),
        (",cases / 2024-03-01,5 / 2024-03-02,3", {}, "daily", "2024-03-01", [5, 3]),
        (",x / 1,5 / 2,3 / 3,4", {"start_date": "2024-02-29"}, "daily", "2024-03-01", [5, 3, 4]),
        (
            "date,source,cases / 2024-03-01,FluNet,5 / 2024-03-02,Other,3",
            {},
            "daily",
            "2024-03-01",
            [5, 3],
        ),
    ],
)
def test_one_series(read, text, options, frequency, first, expected):
    tensor = read(text, **options)
    assert (tensor.frequency, str(tensor.time.values[0])[:10]) == (frequency, first)
    np.testing.assert_array_equal(tensor.cases, [[expected]])


@pytest.mark.parametrize("with_starts", [True, False])
def test_mixed_periods_are_refused_with_the_rows_to_keep(read, with_starts):
    periods = {
        "Week": pd.period_range("2020", periods=8, freq="W"),
        "Month": pd.period_range("2020", periods=5, freq="M"),
    }
    rows = pd.concat(
        pd.DataFrame(
            {
                "start": each.start_time.date,
                "end": each.end_time.date,
                "state": kind[0],
                "res": kind,
                "cases": 3,
            }
        )
        for kind, each in periods.items()
    )
    rows = rows if with_starts else rows.drop(columns="start")
    with pytest.raises(epidask.InputError, match=r"weeks \(\d rows\), months.*--where"):
        read(rows)
    assert read(rows, where={"res": "month"}).cases.shape == (1, 1, 5)


def test_fast_growth_is_a_question_but_a_running_total_is_not(read):
    rng = np.random.default_rng(1)
    days = pd.date_range("2023-09-02", periods=16, freq="7D")
    with pytest.raises(epidask.InputError, match="new counts that grow"):
        read(pd.DataFrame({"date": days, "cases": rng.poisson(50 * 1.3 ** np.arange(16))}))
    steady = pd.DataFrame({"date": days, "cases": 500 + rng.poisson(20, 16).cumsum()})
    assert read(steady).cases.counts == "cumulative"


def test_each_measure_has_its_own_kind_and_deaths_are_not_taken_for_cases(read):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "date": pd.date_range("2020", periods=30),
            "n1": rng.poisson(50, 30),
            "n2": 1,
            "deaths": rng.poisson(5, 30).cumsum(),
        }
    )
    with pytest.raises(epidask.InputError, match="--value"):
        read(table)
    tensor = read(table, value="n1", cumulative=False)
    assert (tensor.cases.counts, tensor.deaths.counts) == ("new", "cumulative")


@pytest.mark.parametrize("freq", ["14D", "QS", "YS"])
def test_every_model_runs_on_long_steps_or_says_why_not(client, tmp_path, freq):
    tree = epidask.fit(
        tensor_of(waves(3, 40), "1970-01-01", freq), models=list(MODELS), client=client
    )
    for group in tree.children.values():
        assert (
            (group["status"] == "done") | ((group["status"] == "skipped") & (group["note"] != ""))
        ).all()
    assert (
        tree["ensemble/target_date"][0, 0] == pd.date_range("1970-01-01", periods=41, freq=freq)[-1]
    )
    assert tree["ensemble/forecast"].notnull().all()
    assert epidask.report(tree, tmp_path / "r.html").exists()


def test_populations_come_from_a_column_or_a_file(read, tmp_path):
    text = (
        "date,state,county,cases,population / 2020-01-01,A,x,1,10 / 2020-01-01,A,y,2,30 / "
        "2020-01-01,B,z,4,70"
    )
    assert read(text).population.values.tolist() == [40, 70]
    (tmp_path / "people.csv").write_text("name,code,population\nAland,A,500\nCorland,C,9\n")
    tensor = read(
        "date,state,cases / 2020-01-01,A,1 / 2020-01-01,B,2",
        population=tmp_path / "people.csv",
        overwrite=True,
    )
    np.testing.assert_array_equal(tensor.population, [500, np.nan])
    assert "no population for 1 location: 'B'" in tensor.doubts


def test_a_dataset_s_population_is_kept_and_its_other_variables_are_named(tmp_path):
    theirs = tensor_of([[1, 2, 1]]).assign(
        pop=("location", [900]), rain=(("location", "height", "run"), [[[1, 2, 3]]])
    )
    tensor = epidask.ingest(theirs, tmp_path / "t.zarr")
    assert tensor.population.item() == 900
    assert "not kept: 'rain'" in tensor.notes


def test_a_dataframe_is_read_like_its_file(tmp_path):
    wide = pd.DataFrame({"A": [1, None, 3], "B": [4.0, 6, 5]}, pd.date_range("2020", periods=3))
    tidy = wide.rename_axis(index="when", columns="who").stack().rename("n")
    for table, options in ((wide, {}), (tidy.reset_index(), {"location": "who"}), (tidy, {})):
        np.testing.assert_array_equal(
            epidask.ingest(table, dry_run=True, **options).cases[0], wide.T
        )


def test_netcdf_s_months_fill_and_calendars(tmp_path):
    def read(dataset, **encoding):
        dataset.to_netcdf(tmp_path / "t.nc", encoding=encoding)
        return epidask.ingest(tmp_path / "t.nc", dry_run=True)

    tensor = tensor_of([[5, 9.969209968386869e36, 7, 3, 8, 2]], freq="MS")
    middles = tensor.time + pd.to_timedelta(tensor.time.dt.days_in_month.values * 12, "h")
    found = read(tensor.assign_coords(time=middles), cases={"_FillValue": None})
    assert (found.frequency, found.cases.sum(), found.cases.count()) == ("monthly", 25, 5)
    weeks = xr.date_range("2020-02-15", periods=6, freq="7D", calendar="noleap", use_cftime=True)
    assert read(tensor.assign_coords(time=weeks)).frequency == "weekly"
    with pytest.raises(epidask.InputError, match="360_day"):
        read(
            tensor.assign_coords(
                time=xr.date_range("2020-02-27", periods=6, calendar="360_day", use_cftime=True)
            )
        )


def test_three_ways_of_giving_vintages_leave_the_same_record(tmp_path):
    days = pd.date_range("2024-01-06", periods=8, freq="7D")
    final = waves(2, 8) % 50 * 10
    vintages = {}
    for known in (5, 6, 7, 8):
        counts = final[:, :known] * np.r_[np.ones(known - 1), 0.8]
        table = pd.DataFrame(counts.T, days[:known], ["A", "B"]).rename_axis(
            index="date", columns="location"
        )
        vintages[str(days[known - 1].date())] = table.stack().rename("cases").reset_index()
    with zipfile.ZipFile(tmp_path / "v.zip", "w") as archive:
        for at, (day, table) in enumerate(vintages.items()):
            archive.writestr(f"cases_{day}.csv", table.to_csv(index=False))
            appended = epidask.ingest(table, tmp_path / "a.zarr", append=at > 0).load()
    one_table = pd.concat(table.assign(as_of=day) for day, table in vintages.items())
    for other in (epidask.ingest(each, dry_run=True) for each in (tmp_path / "v.zip", one_table)):
        np.testing.assert_array_equal(other.cases, appended.cases)
        np.testing.assert_array_equal(other.revisions, appended.revisions)
        assert other.vintages == appended.vintages
    np.testing.assert_allclose(appended.revisions.sel(field="value")[0], 0.8 * final[:, 4:7])
    np.testing.assert_array_equal(appended.cases[0, :, :7], final[:, :7])
