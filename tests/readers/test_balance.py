"""No count is doubled or dropped in silence, by the reader or by its advice."""

import json
import shlex
import uuid
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xarray as xr

import epidask
from epidask.cli.main import app
from epidask.readers.tensor import assemble

WEEKS = pd.date_range("2021-01-09", periods=30, freq="7D")


def long_table(*labels, names, seed=0, mean=40):
    """A row for each week and each tuple of labels, whose columns have these `names`."""
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(labels, columns=names).merge(pd.DataFrame({"date": WEEKS}), "cross")
    return rows.assign(cases=rng.negative_binomial(8, 8 / (8 + mean), len(rows)))


def balance(tensor):
    (line,) = (each for each in json.loads(tensor.attrs["notes"]) if each.startswith("balance"))
    return line


def advice(error):
    return [shlex.split(line) for line in str(error).splitlines() if line.startswith("  epidask")]


def totals_by_advice(read, tmp_path, table):
    with pytest.raises(epidask.InputError) as refusal:
        read(table)
    for words in advice(refusal.value):
        assert not app([*words[1:], "--overwrite"], standalone_mode=False)
        yield xr.open_zarr(tmp_path / "t.zarr").cases.sum().compute().item()


def test_the_balance_names_all_that_is_left_out(read):
    rows = long_table(*"ABCD", names=["state"]).assign(source="lab")
    total = rows.groupby("date", as_index=False).cases.sum().assign(state="Total", source="lab")
    table = pd.concat([rows, total, rows[:5], rows.assign(source="press", cases=1)])
    tensor = read(table, where="source=lab", duplicates="last", exclude="D")
    whole, of_d = rows.cases.sum(), rows.cases[rows.state == "D"].sum()
    assert balance(tensor) == (
        f"balance of cases: {table.cases.sum():,} in the input, less 120 in rows that --where does "
        f"not keep, less {rows.cases[:5].sum()} in repeated rows, less {of_d:,} in what --exclude "
        f"names, less {whole:,} in totals; {whole - of_d:,} kept"
    )


def test_a_step_that_loses_counts_fails_the_reading(read, monkeypatch):
    real = assemble.regular

    def leaky(*arguments):
        block = real(*arguments)
        return replace(block, values={"cases": np.minimum(block.values["cases"], 60)})

    monkeypatch.setattr(assemble, "regular", leaky)
    with pytest.raises(epidask.InputError, match="the cases do not balance"):
        read(long_table(*"AB", names=["state"]))


@pytest.mark.parametrize("role", ["state", "disease"])
def test_a_total_is_data_where_it_has_no_parts(read, role):
    rows = long_table(*"ABC", names=[role])
    total = rows.groupby("date", as_index=False).cases.sum().assign(**{role: "Total"})
    early = rows.date < WEEKS[10]
    with pytest.warns(epidask.EpidaskWarning, match="kept at the steps that have none of its"):
        tensor = read(pd.concat([total, rows[~early]]))
    np.testing.assert_array_equal(tensor.cases.sum(["disease", "location"]), total.cases)
    alone = read(pd.concat([total[:10], rows[~early]]), overwrite=True)
    xr.testing.assert_equal(alone.cases, tensor.cases)


def test_a_total_that_agrees_only_in_sum_is_doubted(read):
    rows = long_table(*"ABC", names=["state"])
    total = rows.groupby("date", as_index=False).cases.sum().assign(state="Total")
    with pytest.warns(epidask.EpidaskWarning, match="step by step"):
        read(pd.concat([rows, total.assign(cases=total.cases.values[::-1])]))


@pytest.mark.parametrize("duplicates", [None, "sum"])
@pytest.mark.parametrize("blank", ["", "NA"])
def test_a_blank_finer_place_marks_the_whole(read, blank, duplicates):
    names = ["country", "province", "district", "level"]
    parts = [("X", "P", "a", "2"), ("X", "P", "b", "2"), ("X", "Q", "c", "2"), ("Y", "R", "d", "2")]
    rows = long_table(*parts, names=names)
    # The wholes have late reports that their parts lack, so no arithmetic could prove them.
    province = rows[rows.province == "P"].groupby(["country", "province", "date"], as_index=False)
    province = province.cases.sum().assign(district=blank, level="1").eval("cases = cases + 3")
    nation = rows[rows.country == "Y"].assign(province=blank, district=blank, level="0")
    nation = nation.assign(cases=nation.cases + 2)
    tensor = read(pd.concat([rows, province, nation]), duplicates=duplicates)
    assert tensor.cases.sum() == rows.cases.sum() + 5 * WEEKS.size


def test_a_few_cases_without_a_finer_place_are_a_part(read):
    rows = long_table(("X", "a"), ("X", "b"), ("Y", "c"), names=["state", "county"])
    table = pd.concat([rows, long_table(("X", ""), names=["state", "county"], mean=4)])
    assert read(table).cases.sum() == table.cases.sum()


@pytest.mark.parametrize("seed", range(8))
def test_sparse_age_bands_are_never_totals_by_chance(read, seed):
    bands = ["0", "30~34", "50~54", "65~69", "70+"]
    rows = long_table(
        *((a, b) for a in "XY" for b in bands), names=["縣", "層"], mean=0.6, seed=seed
    )
    rows = rows[rows.cases > 0]
    assert read(rows, location="縣", duplicates="sum").cases.sum() == rows.cases.sum()


@pytest.mark.parametrize("order", ["last", "mixed"])
def test_zones_are_found_beside_clinics_with_gaps(read, order):
    rng = np.random.default_rng(1)
    counts = rng.poisson(rng.gamma(9, 1, (24, 60)) * rng.uniform(5, 60, 60)).astype(float)
    counts[rng.random(counts.shape) < 0.2] = np.nan
    table = pd.DataFrame(counts, columns=[f"Malaria cases Place{at} Clinic" for at in range(60)])
    for at, name in enumerate(["Hill", "Lake", "Vale", "Moor"]):
        table[f"Malaria cases {name} Zone"] = np.nansum(counts[:, at::4], axis=1)
    table = table if order == "last" else table.sample(frac=1, axis=1, random_state=0)
    months = pd.date_range("2019-01-01", periods=24, freq="MS")
    tensor = read(
        table.assign(periodid=months.strftime("%Y%m"), periodname=months.strftime("%b-%y"))
    )
    assert tensor.cases.shape == (1, 60, 24)
    assert tensor.cases.sum() == np.nansum(counts)


def test_reports_that_repeat_the_count_so_far_are_not_added(read):
    rows = long_table(0, 1, 2, names=["delay"]).sort_values(["date", "delay"])
    rows["reported"] = rows.date + pd.to_timedelta(7 * rows.pop("delay"), "D")
    so_far = rows.assign(cases=rows.groupby("date").cases.cumsum())
    for table in (rows, so_far):
        tensor = read(table, time="date", report_time="reported", overwrite=True)
        assert tensor.cases.sum() == rows.cases.sum()


def test_the_files_own_year_to_date_counts_are_held_against_ours(read, recwarn):
    rows = long_table(*"AB", names=["state"])
    running = rows.groupby("state").cases.cumsum()
    read(rows.assign(**{"cases YTD": running})[rows.date > WEEKS[3]], value="cases")
    assert not [each for each in recwarn if each.category is epidask.EpidaskWarning]
    with pytest.warns(epidask.EpidaskWarning, match=f"come to {2 * rows.cases.sum():,}, but"):
        read(rows.assign(**{"cases YTD": 2 * running}), value="cases", overwrite=True)


def test_a_place_that_gains_its_official_style_is_one_place(read):
    rows = long_table("Ash", "OUTER ISLES", "Congo", "Republic of Congo", names=["state"])
    later = rows.date > WEEKS[9]
    rows.loc[later & (rows.state == "OUTER ISLES"), "state"] = "Commonwealth of Outer Isles"
    tensor = read(rows[~later], rows[later])
    assert tensor.cases.count() == tensor.cases.size == 4 * WEEKS.size
    assert tensor.cases.sum() == rows.cases.sum()


def test_advice_leaves_no_column_of_counts_unexplained(read, tmp_path):
    places = [("北", "北甲"), ("北", "北乙"), ("南", "南甲"), ("南", "南乙")]
    rows = long_table(*places, names=["縣", "鄉"], mean=1).rename(columns={"cases": "數"})
    rows = rows[rows["數"] > 0].assign(境外=lambda table: (table.index % 9 == 0).astype(int))
    assert set(totals_by_advice(read, tmp_path, rows)) == {rows["數"].sum()}


def test_advice_never_doubles_copies_or_drops_most_rows(read, tmp_path):
    rows = long_table(*"AB", names=["state"])
    assert list(totals_by_advice(read, tmp_path, pd.concat([rows, rows]))) == [rows.cases.sum()]
    several = pd.concat([long_table(*"AB", names=["state"], seed=seed) for seed in range(4)])
    (tmp_path / "t.zarr").rename(tmp_path / "old.zarr")
    assert list(totals_by_advice(read, tmp_path, several)) == [several.cases.sum()]


def test_without_sound_advice_it_shows_the_columns_and_a_command_with_blanks(read):
    with pytest.raises(epidask.InputError) as refusal:
        read(
            "date,place,a,b / 2020-01-01,Ash,4,1.5 / 2020-01-01,Elm,7,2 / 2020-01-01,Oak,9,3",
            value="c",
        )
    assert "  'place': 'Ash', 'Elm', 'Oak'" in str(refusal.value)
    (words,) = advice(refusal.value)
    assert words[-4:] == ["--time", "COLUMN", "--location", "COLUMN"]


def test_with_time_location_and_value_named_the_file_is_read(read):
    rows = long_table(*"ABCDEF", names=["w"]).sample(frac=0.3, random_state=0)
    rows["kind"] = np.resize(["p", "q"], len(rows))
    with pytest.warns(epidask.EpidaskWarning):
        assert read(rows, time="date", location="w", value="cases").cases.sum() == rows.cases.sum()


def test_a_table_without_dates_takes_a_start_and_a_frequency(read):
    tensor = read("Ash,Elm / 8,6 / , / 10,7 / 3,4", start_date="1950-01-01", frequency="monthly")
    np.testing.assert_array_equal(tensor.time, pd.date_range("1950", periods=4, freq="MS"))
    np.testing.assert_array_equal(tensor.cases[0, 0], [8, np.nan, 10, 3])


@pytest.mark.parametrize(
    ("first", "options"), [("1925", {}), ("1996", {}), ("1896", {"year": 1896}), ("2003", {})]
)
def test_the_century_is_chosen_for_the_whole_column(read, first, options):
    days = pd.date_range(first, periods=520, freq="7D")
    table = pd.DataFrame({"date": days.strftime("%m/%d/%y"), "cases": np.arange(520) ** 2 % 7})
    np.testing.assert_array_equal(read(table, **options).time, days)


def test_decimal_years_may_have_years_of_53_weeks(read):
    years = np.r_[52 + np.arange(1, 53) / 52, 53 + np.arange(1, 54) / 53].round(5)
    table = pd.DataFrame({"row.names": years, "Ash": np.arange(105) % 7, "Elm": np.arange(105) % 5})
    tensor = read(table, start_date="1952-01-05")
    np.testing.assert_array_equal(tensor.time, pd.date_range("1952-01-05", periods=105, freq="7D"))


def test_misprinted_dates_are_named_by_their_lines(read):
    rows = long_table(*"ABCDEFGH", names=["state"]).rename(columns={"date": "end_date"})
    rows["start_date"] = rows.end_date - pd.Timedelta(days=6)
    rows.loc[[40, 100], "start_date"] -= pd.Timedelta(days=7)
    with pytest.warns(epidask.EpidaskWarning, match="lines 42, 102: the start and the end"):
        assert read(rows).cases.shape == (1, 8, 30)
    rows.loc[40, "end_date"] += pd.Timedelta(days=5)
    with pytest.raises(epidask.InputError, match="line 42: the other rows are weekly"):
        read(rows.drop(columns="start_date"), overwrite=True)


def test_a_repeated_column_is_named(read):
    with pytest.raises(epidask.InputError, match="the columns 2 and 4 are both 'Ash'"):
        read("date,Ash,Elm,Ash / 2020-01-01,1,2,3 / 2020-01-02,4,5,7")


def test_parquets_further_types_are_read_as_what_they_stand_for(tmp_path):
    months = pd.period_range("2020-01", periods=6, freq="M")
    table = pa.table(pd.DataFrame({"month": months, "cases": [3, 9, 4, 8, 1, 5], "state": b"Ohio"}))
    table = table.append_column(
        "id", pa.array([uuid.UUID(int=at).bytes for at in range(6)], pa.uuid())
    )
    pq.write_table(
        table.append_column("note", pa.array(["{}"] * 6, pa.json_())), tmp_path / "t.parquet"
    )
    tensor = epidask.ingest(tmp_path / "t.parquet", dry_run=True)
    assert tensor.location.values.tolist() == ["Ohio"]
    np.testing.assert_array_equal(tensor.time, months.to_timestamp())


def test_a_line_of_any_length_is_read_up_to_the_limit_of_columns(read):
    names = [f"Place {at} {'x' * 500}" for at in range(300)]
    table = pd.DataFrame(np.random.default_rng(0).poisson(9, (12, 300)), columns=names)
    assert read(table.assign(date=WEEKS[:12])).cases.sum() == table.sum().sum()
    with pytest.raises(epidask.InputError, match="50,001 columns, over the limit"):
        read("\n".join([",".join(["7"] * 50_001)] * 3), overwrite=True)
