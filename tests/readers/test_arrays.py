"""xarray data is held to the checks that tables are."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import epidask
from epidask.jobs.inputs import open_inputs
from epidask.readers.options import ReadOptions

WEEKS = pd.date_range("2018-01-06", periods=156, freq="7D")
NEW = np.random.default_rng(0).poisson(30, (3, 156)).astype(float)


def counts(values=NEW, time=WEEKS, **attrs):
    places = [f"p{at}" for at in range(len(values))]
    return xr.DataArray(values, {"location": places, "time": time}, attrs=attrs)


@pytest.fixture(params=["ingest", "fit"])
def read(request):
    if request.param == "fit":
        return lambda data: open_inputs(data, ReadOptions())
    return lambda data: epidask.ingest(data, dry_run=True)


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("order", [1, -1])
def test_diseases_with_different_kinds_of_counts_are_refused(read, stated, order):
    new, total = ({"counts": kind} if stated else {} for kind in ("new", "cumulative"))
    variables = [("flu", counts(**new)), ("rsv", counts(NEW.cumsum(axis=1), **total))]
    with pytest.raises(epidask.InputError, match=r"\('flu'\) have new counts and some cumulative"):
        read(xr.Dataset(dict(variables[::order])))


def test_running_totals_are_found_behind_a_mask(read):
    values = np.full((3000, 156), np.nan)
    values[:500] = 0
    values[-3:] = NEW.cumsum(axis=1)
    assert read(counts(values))["cases"].attrs["counts"] == "cumulative"


def test_midnight_stays_on_its_own_day(read, tmp_path):
    assert read(counts(time=WEEKS.tz_localize("Asia/Tokyo")))["time"][0] == WEEKS[0]
    days = ("time", 7 * np.arange(156), {"units": "days since 2018-01-06 00:00:00 +09:00"})
    counts().assign_coords(time=days).to_dataset(name="cases").to_netcdf(tmp_path / "c.nc")
    assert read(tmp_path / "c.nc")["time"][0] == WEEKS[0]


@pytest.mark.parametrize(
    ("step", "first"),
    [
        ("YS-JUL", "2000-07-01"),
        ("QS-MAR", "2000-03-01"),
        ("YE-JUN", "1999-07-01"),
        ("QE", "2000-01-01"),
    ],
)
def test_years_and_quarters_begin_where_the_source_has_them(read, step, first):
    data = counts(NEW[:, :12], pd.date_range("2000-01-02", periods=12, freq=step))
    for given in (data, data.to_dataframe("cases").reset_index()):
        tensor = read(given)
        assert tensor["time"][0] == np.datetime64(first)
        np.testing.assert_array_equal(tensor["cases"][0], NEW[:, :12])


@pytest.mark.parametrize("dtype", ["i4", "f4"])
def test_a_zero_is_a_count_though_it_is_the_fill_value(read, tmp_path, dtype):
    group = zarr.create_group(tmp_path / "old.zarr", zarr_format=2)
    values = (NEW > 32).astype(dtype)
    for name, given, attrs in (
        ("cases", values, {"_ARRAY_DIMENSIONS": ["location", "time"]}),
        (
            "time",
            7 * np.arange(156),
            {"_ARRAY_DIMENSIONS": ["time"], "units": "days since 2018-01-06"},
        ),
    ):
        group.create_array(name, data=given, fill_value=0, attributes=attrs)
    np.testing.assert_array_equal(read(tmp_path / "old.zarr")["cases"][0], values)


@pytest.mark.parametrize(
    ("date", "problem"),
    [
        ("2081-03-05", r"time\[9\], 2081-03-05, is 60 years from the other dates"),
        ("9999-12-31", r"time\[9\], 9999-12-31, has a year outside"),
        ("NaT", r"time\[9\], NaT, is missing"),
    ],
)
def test_a_mistyped_date_is_named(read, date, problem):
    days = WEEKS.values.astype("M8[s]")
    days[9] = date
    with pytest.raises(epidask.InputError, match=problem):
        read(counts(time=days))
