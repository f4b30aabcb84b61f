"""What small tables are taken to mean, and what is refused."""

import json
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from support import tensor_of

import epidask
from epidask.readers.formats import containers

NAN = np.nan


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("date,cases / 2020-01-01,0 / 2020-01-02, / 2020-01-04,-2", {}, [[0, NAN, NAN, -2]]),
        ("date;cases / 2020-01-01;1,5 / 2020-01-02;1.234,5", {}, [[1.5, 1234.5]]),
        ("date,cases / 2020-01-01,1.234 / 2020-01-02,5", {"decimal": ","}, [[1234, 5]]),
        ("date,cases / 2020-01-01,<5 / 2020-01-02,-", {"missing": "<5", "zero": "-"}, [[NAN, 0]]),
        ("date,cases / 01/02/2020,1 / 01/03/2020,2", {"date_order": "mdy"}, [[1, 2]]),
        ("date,cases / 43831,1 / 43833,2", {}, [[1, NAN, 2]]),
        ("year,week,cases / 2020,52,1 / 2020,53,2 / 2021,1,3", {}, [[1, 2, 3]]),
        ("year,month,cases / 2020,Dec,1 / 2021,Feb,3", {}, [[1, NAN, 3]]),
        (
            "date,cases / 2020-01-01,1 / 2020-01-01,2 / 2020-01-02,3",
            {"duplicates": "sum"},
            [[3, 3]],
        ),
        (
            "date,state,city,cases / 2020-01-01,A,x,1 / 2020-01-01,A,y,2 / 2020-01-01,B,z,4",
            {},
            [[3], [4]],
        ),
        (
            "date,state,sex,cases / 2020-01-01,A,f,1 / 2020-01-01,A,m,2 / 2020-01-01,A,Total,4",
            {},
            [[4]],
        ),
        (
            "date,state,cases / 2020-01-01,Ohio,1 / 2020-01-02, OHIO ,2 / 2020-01-03,Ohio,3",
            {},
            [[1, 2, 3]],
        ),
        (
            "date,A,B,Total / 2020-01-01,1,2,3 / 2020-01-02,4,1,5 / Total,5,3,8",
            {},
            [[1, 4], [2, 1]],
        ),
        ("state,2020-01-01,2020-01-02,Total / A,1,2,3 / B,4,1,5 / All,5,3,8", {}, [[1, 2], [4, 1]]),
        ("date,state,cases / 2020-01-01,Ohio,1 / 2020-01-02,Ｏｈｉｏ.,2", {}, [[1, 2]]),
        ("city,state,2020-01-01 / x,A,1 / y,B,2 / Total,,3", {}, [[1], [2]]),
        ("date,CA,ID,TX / 2020-01-01,1,2,7", {}, [[1], [2], [7]]),
        (",Cases,,Deaths, / date,A,B,A,B / 2020-01-01,5,6,1,2", {}, [[5], [6]]),
        ("state,2020-11-01,2020-12-01,1/13/20,1/14/20 / A,1,2,5,4", {}, [[1, 2, 5, 4]]),
        ("date,state,type,count / 2020-01-01,A,confirmed,5 / 2020-01-01,A,deaths,1", {}, [[5]]),
        (
            "date,cases / 2020-12-30,5 / 2020-12-31,8 / 2021-01-01,2",
            {"year_to_date": True},
            [[5, 3, 2]],
        ),
        (
            "when,who,n1,n2 / 2020-01-01,A,1,2",
            {"time": "when", "location": "who", "value": "n2"},
            [[2]],
        ),
    ],
)
def test_counts(read, text, options, expected):
    np.testing.assert_array_equal(read(text, **options).cases[0], expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,cases / 01/02/2020,1 / 01/03/2020,2", "line 2.*--date-order"),
        ("date,cases / 2020-01-01,1 / 2020-02-30,2", "line 3.*not in the calendar"),
        ("date,cases / 2020-01-01,1 / 20200-01-02,2", "line 3.*year outside"),
        (
            "date,cases / 2020-01-01,1 / 2020-01-02,1 / 2020-01-03,1 / 2202-01-04,2",
            "line 5.*years from",
        ),
        ("date,cases / 2020-01-01,1 / soon,2 / 2020-01-03,1", "line 3.*not a date"),
        ("date,cases / 2020-01-01,1 / 2020-01-02,1O / 2020-01-03,4", "line 3.*'1O'.*--missing"),
        ("date,cases / 2020-01-01,1.234 / 2020-01-02,5", "line 2.*--decimal"),
        ("date,cases / 2020-01-01,-999 / 2020-01-02,-999 / 2020-01-03,4", "--missing=-999"),
        ("date,cases / 2020-01-01,1,200 / 2020-01-02,5 / 2020-01-03,5", "line 2.*more cells"),
        ("date,cases / 2020-01-01,1 / 2020-01-01,2", "lines 2 and 3.*--duplicates"),
        ("date,state,source,cases / 2020-01-01,A,x,1 / 2020-01-01,A,y,1", "differing in 'source'"),
        ("date,state,cases / 2020-01-01,A,1 / 2020-01-01,,2", "line 3.*blank"),
        ("date,state,a,b / 2020-01-01,A,1,2", "--value"),
        ("onset,reported on,cases / 2020-01-01,2020-01-03,1", "--time"),
        ("day,cases / 0,1 / 1,2", "--start-date"),
        ("week,cases / 1,1 / 2,2", "--year"),
        ("2020-03-01,A,1 / 2020-03-02,A,3 / 2020-03-03,A,2", "line 1.*no header"),
        ("date,cases / 2020-01-01,NA", "every count is missing"),
        ("date,cases", "no table"),
        ("", "no table"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0", "not a table"),
        (b"PK\x03\x04 cut off", "damaged"),
        ("date,region,cases\n2020-01-01,Москва,1\n".encode("cp1251"), "--encoding"),
    ],
)
def test_refusals_name_the_file_and_leave_nothing(read, tmp_path, text, message):
    with pytest.raises(epidask.EpidaskError, match=f"file0.csv.*{message}"):
        read(text)
    assert not [path for path in tmp_path.iterdir() if path.is_dir()]


def test_a_workbook_s_numbers_are_trusted_but_not_its_text(tmp_path):
    table = pd.DataFrame({"date": ["2020-01-01", "2020-01-02"], "cases": [1.234, 5]})
    table.to_excel(tmp_path / "numbers.xlsx", index=False)
    assert epidask.ingest(tmp_path / "numbers.xlsx", tmp_path / "t.zarr").cases.sum() == 6.234
    table.assign(cases=["1.234", "5"]).to_excel(tmp_path / "text.xlsx", index=False)
    with pytest.raises(epidask.EpidaskError, match="--decimal"):
        epidask.ingest(tmp_path / "text.xlsx", tmp_path / "u.zarr")


def test_week_53_decides_between_mmwr_and_iso(read):
    assert str(read("week,cases / 2014-W53,1").time.values[0])[:10] == "2015-01-03"
    assert str(read("week,cases / 201553,1", overwrite=True).time.values[0])[:10] == "2016-01-03"


def test_days_sum_to_whole_weeks_only(read):
    text = pd.DataFrame({"date": pd.date_range("2020-01-03", periods=17), "cases": 1}).to_csv(
        index=False
    )
    weekly = read(text, frequency="weekly")
    np.testing.assert_array_equal(weekly.cases[0, 0], [NAN, 7, 7, NAN])
    assert "3 in incomplete periods left out" in weekly.doubts


def test_days_sum_to_months(read):
    table = pd.DataFrame({"date": pd.date_range("2020-01-30", "2020-03-31"), "cases": 1})
    np.testing.assert_array_equal(
        read(table.to_csv(index=False), frequency="monthly").cases[0, 0], [NAN, 29, 31]
    )


def test_weeks_are_dated_by_their_last_day_even_if_reported_a_day_late(read):
    days = ["01-06", "01-13", "01-21", "01-27", "02-03"]
    tensor = read("week_start,cases / " + " / ".join(f"2020-{day},1" for day in days))
    np.testing.assert_array_equal(tensor.time, pd.date_range("2020-01-12", periods=5, freq="7D"))


def test_year_to_date_counts_are_detected(read):
    new = np.random.default_rng(0).integers(1, 30, 36)
    table = pd.DataFrame(
        {
            "month": pd.date_range("2018-01", periods=36, freq="MS"),
            "cases": new.reshape(3, 12).cumsum(1).ravel(),
        }
    )
    np.testing.assert_array_equal(read(table.to_csv(index=False)).cases[0, 0], new)


def test_an_unnamed_total_is_known_by_its_sums(read):
    table = pd.DataFrame(
        np.random.default_rng(0).integers(0, 99, (12, 3)),
        pd.date_range("2020", periods=12),
        list("ABC"),
    )
    text = table.assign(Ruritania=table.sum(axis=1)).to_csv(index_label="date")
    assert read(text).location.values.tolist() == list("ABC")
    assert read(text, keep_totals=True, overwrite=True).sizes["location"] == 4


def test_files_that_disagree_are_not_merged_silently(read):
    files = "date,cases / 2020-01-01,1", "date,cases / 2020-01-01,2"
    with pytest.raises(epidask.EpidaskError, match="--duplicates"):
        read(*files)
    assert read(*files, disease_name="{file}").cases.to_series().tolist() == [1, 2]


def test_new_and_cumulative_files_are_not_mixed(read):
    new = pd.Series(
        np.random.default_rng(0).integers(1, 99, 80),
        pd.date_range("2020", periods=80),
        name="cases",
    )
    files = [each.to_csv(index_label="date") for each in (new, new.cumsum())]
    with pytest.raises(epidask.EpidaskError, match="some files have new counts"):
        read(*files, location_name="{file}")
    read(files[0])
    with pytest.raises(epidask.EpidaskError, match="are cumulative counts, but"):
        read(files[1], append=True)


def test_append_adds_steps_locations_and_revisions(read):
    read("date,state,cases / 2020-01-04,B,10 / 2020-01-11,B,20", cumulative=True)
    tensor = read("date,state,cases / 2020-01-11,B,21 / 2020-01-25,A,5", append=True)
    np.testing.assert_array_equal(tensor.cases[0], [[10, 21, NAN, NAN], [NAN, NAN, NAN, 5]])
    assert (tensor.location.values.tolist(), tensor.cases.counts) == (["B", "A"], "cumulative")
    assert any("1 counts given more than once" in note for note in json.loads(tensor.notes))
    with pytest.raises(epidask.EpidaskError, match="not on the weekly axis"):
        read("date,state,cases / 2020-02-02,B,1", append=True)


def test_limits_are_checked_before_memory_is_taken(read, tmp_path, monkeypatch):
    rows = " / ".join(f"{1700 + k % 500}-01-{1 + k % 27:02},p{k},1" for k in range(4000))
    with pytest.raises(epidask.EpidaskError, match="over the limit"):
        read(f"date,state,cases / {rows}")
    monkeypatch.setattr(containers, "MAX_UNPACKED_BYTES", 100)
    with zipfile.ZipFile(tmp_path / "big.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", "0" * 1000)
    with pytest.raises(epidask.EpidaskError, match="unpacks to over"):
        epidask.ingest(tmp_path / "big.zip", tmp_path / "t.zarr")


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_a_user_s_own_array_in_any_order(tmp_path, suffix):
    tensor = tensor_of([[1, NAN, 3], [6, 5, 4]], freq="W-SAT")
    theirs = (
        tensor.rename(location="state", cases="n")
        .transpose("time", "state", "disease")
        .isel(time=[2, 0, 1])
    )
    path = tmp_path / f"theirs.{suffix}"
    theirs.to_netcdf(path) if suffix == "nc" else theirs.chunk(time=1).to_zarr(path, zarr_format=2)
    np.testing.assert_array_equal(epidask.ingest(path, tmp_path / "t.zarr").cases, tensor.cases)


def daily(**columns):
    return pd.DataFrame({"date": pd.date_range("2021-01-01", periods=70)} | columns)


COUNTS = np.random.default_rng(0).poisson(20, 70)


@pytest.mark.parametrize("index", ["rownames", "seq"])
def test_row_numbers_and_parts_of_the_date_are_neither_counts_nor_places(read, index):
    table = daily(deaths=COUNTS)
    parts = table.date.dt
    table = table.assign(mon=parts.strftime("%b"), dow=parts.day_name(), day_of_month=parts.day)
    table.insert(0, index, 1 + np.arange(70))
    np.testing.assert_array_equal(read(table).cases, [[COUNTS]])


@pytest.mark.parametrize("names", [("Hospitalised", "ICU"), ("temperature", "humidity", "ili")])
def test_columns_of_different_quantities_are_not_taken_as_places(read, names):
    with pytest.raises(epidask.InputError, match="--value"):
        read(daily(**dict.fromkeys(names, COUNTS)))


@pytest.mark.parametrize(
    ("names", "role"),
    [(("Hospital A", "Hospital B"), "location"), (("ILI", "dengue", "flu"), "disease")],
)
def test_hospitals_and_syndromes_still_head_columns(read, names, role):
    table = daily(**{name: np.roll(COUNTS, at) for at, name in enumerate(names)})
    assert tuple(read(table)[role].values) == names


def test_a_few_columns_with_plain_words_are_places_only_with_a_warning(read):
    with pytest.warns(epidask.EpidaskWarning, match="taken as locations"):
        read(daily(mild=COUNTS, severe=COUNTS // 7))
    with warnings.catch_warnings(action="error"):
        read(daily(Leeds=COUNTS, York=COUNTS // 7), overwrite=True)


def test_day_numbers_that_r_could_have_written_are_doubted(read):
    table = "week_end,cases / 18262,1 / 18269,5 / 18276,2"
    with pytest.warns(epidask.EpidaskWarning, match="--start-date 1970-01-01"):
        read(table)
    days = read(table, start_date="1970-01-01", overwrite=True).time.values.astype("M8[D]")
    assert days.astype(str).tolist() == ["2020-01-01", "2020-01-08", "2020-01-15"]


def test_years_too_early_to_store_are_not_called_day_numbers(read):
    with pytest.raises(epidask.InputError, match=r"line 2.*year outside"):
        read("time,cases / 1677,1 / 1678,5 / 1679,2")


def test_rows_without_a_date_are_left_out_only_when_asked(read):
    table = "date,cases / 2020-01-01,1 / 2020-01-02,5 / 2020-01-03,2 / ,45"
    with pytest.raises(epidask.InputError, match=r"line 5.*--exclude ''"):
        read(table)
    assert read(table, exclude=[""]).cases.sum() == 8


def test_a_column_called_unit_may_hold_the_places(read):
    table = pd.concat(daily(cases=np.roll(COUNTS, at), unit=f"Town {at}") for at in range(12))
    with pytest.raises(epidask.InputError) as refusal:
        read(table)
    assert {"location": "unit"} in [each.options for each in refusal.value.choices]


def test_the_names_of_coded_locations_are_kept_shown_and_appended_to(read, tmp_path):
    places = {"17": "Illinois", "27": "Minnesota"}
    table = pd.concat(
        daily(cases=COUNTS + int(code), location=code, location_name=name)
        for code, name in places.items()
    )
    read(table[table.index < 60])
    tensor = read(table[table.index >= 60].drop(columns="location_name"), append=True)
    assert tensor.location_name.values.tolist() == list(places.values())
    result = epidask.fit(tensor, models="epicast", locations="minnesota")
    assert set(epidask.forecast_table(result).location_name) == {"Minnesota"}
    assert "<h4>Minnesota</h4>" in epidask.report(result, tmp_path / "r.html").read_text()
