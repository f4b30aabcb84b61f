"""Triangles, dates of report, vintages and line lists; and further forms of weeks and files."""

import json

import numpy as np
import pandas as pd
import pytest

import epidask
from epidask.engine.options import Options
from epidask.jobs.inputs import select

WEEKS = pd.date_range("2024-01-06", periods=6, freq="7D")
ADDED = np.random.default_rng(0).poisson([40, 15, 5], (6, 3)).astype(float)
ADDED[-1, 1:] = ADDED[-2, 2:] = np.nan


def reports():
    rows = (
        pd.DataFrame(ADDED, WEEKS)
        .stack()
        .dropna()
        .rename_axis(["date", "delay"])
        .reset_index(name="n")
    )
    return rows.assign(known=rows.date + pd.to_timedelta(7 * rows.pop("delay") + 4, "D"))


def triangle(values, names):
    return pd.DataFrame(values, WEEKS, names).rename_axis("date").reset_index()


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (triangle(ADDED, ["value_0w", "value_1w", "value_2w"]), {}),
        (triangle(ADDED.cumsum(axis=1), ["delay0", "delay1", "delay2"]), {}),
        (reports(), {"report_time": "known"}),
        (
            reports()
            .assign(n=lambda t: t.groupby("date").n.cumsum())
            .rename(columns={"known": "issue"}),
            {},
        ),
    ],
    ids=["triangle", "cumulative triangle", "report time", "issue"],
)
def test_each_form_gives_the_same_record_of_revisions(read, table, options):
    tensor = read(table, **options)
    np.testing.assert_array_equal(tensor.cases[0, 0], np.nansum(ADDED, axis=1))
    then = select(tensor, Options(["naive"], until=str(WEEKS[2]))).cases[0, 0]
    np.testing.assert_array_equal(then, [ADDED[0].sum(), ADDED[1, :2].sum(), ADDED[2, 0]])


def cases(last, delay=0):
    onset = pd.date_range("2024-01-07", last).repeat(4)
    table = pd.DataFrame({"case_id": np.arange(onset.size), "onset": onset})
    table["reported"] = onset + pd.to_timedelta(np.resize([0, 0, delay, delay], onset.size), "D")
    return table[table.reported <= last]


def test_a_line_list_s_last_part_week_is_left_out_unless_it_is_complete(read):
    options = {"time": "onset", "frequency": "weekly", "count_rows": True, "overwrite": True}
    with pytest.warns(
        epidask.EpidaskWarning, match="16 in incomplete.*--complete-until 2024-01-27"
    ):
        assert read(cases("2024-01-24"), **options).cases.values.tolist() == [[[28, 28]]]
    whole = read(cases("2024-01-24"), complete_until="2024-02-06", **options)
    assert whole.cases.values.tolist() == [[[28, 28, 16, 0]]]


def test_a_line_list_s_dates_of_report_become_weekly_vintages(read):
    table = cases("2024-03-02", delay=7)
    options = {"time": "onset", "frequency": "weekly", "count_rows": True, "overwrite": True}
    with pytest.warns(epidask.EpidaskWarning, match="tails off.*--report-time 'reported'"):
        read(table, **options)
    tensor = read(table, report_time="reported", **options)
    assert tensor.cases[0, 0, -3:].values.tolist() == [28, 28, 14]
    then = select(tensor, Options(["naive"], until="2024-02-10")).cases[0, 0]
    assert then.values.tolist() == [28, 28, 28, 28, 14]


@pytest.mark.parametrize(
    ("text", "options", "first"),
    [
        ("semaine,cas / 2021-S10,1 / 2021-S11,5 / 2021-S12,2", {}, "2021-03-14"),
        (
            "period,cases / 2024-01-01/2024-01-07,1 / 2024-01-08/2024-01-14,5 / "
            "2024-01-15/2024-01-21,2",
            {},
            "2024-01-07",
        ),
        ("city,SE 01,SE 02,SE 03 / A,1,5,2", {"year": 2023}, "2023-01-07"),
        (
            "YEAR,MMWR-YEAR,MMWR-WEEK,cases / 2022-23,2022,52,1 / 2022-23,2023,1,5 / "
            "2022-23,2023,2,2",
            {},
            "2022-12-31",
        ),
        ("anno,settimana,casi / 2025,51,1 / 2025,52,5 / 2026,1,2", {}, "2025-12-21"),
        (
            "# Date,Cases / #date,#affected+infected / 2024-01-06,1 / 2024-01-13,5 / 2024-01-20,2",
            {},
            "2024-01-06",
        ),
        (
            json.dumps(
                {
                    "data": [
                        {"date": str(day), "n": {"cases": n}}
                        for day, n in zip(WEEKS.date, [1, 5, 2], strict=False)
                    ]
                }
            ),
            {},
            "2024-01-06",
        ),
        (
            "\n".join(
                json.dumps({"date": str(day), "cases": n})
                for day, n in zip(WEEKS.date, [1, 5, 2], strict=False)
            ),
            {},
            "2024-01-06",
        ),
    ],
)
def test_further_forms(read, text, options, first):
    tensor = read(text, **options)
    assert tensor.cases.values.tolist() == [[[1, 5, 2]]]
    np.testing.assert_array_equal(tensor.time, pd.date_range(first, periods=3, freq="7D"))


def test_content_alone_finds_the_year_the_week_the_place_and_the_count(read):
    index = pd.MultiIndex.from_product(
        [[2021], range(9, 25), ["0-6", "7+"], ["Άρτα", "Βόλος", "Χίος"]]
    )
    counts = np.random.default_rng(0).poisson(20, len(index))
    table = pd.DataFrame({"πλήθος": counts}, index).rename_axis(
        ["έτος", "εβδομάδα", "ηλικία", "νομός"]
    )
    tensor = read(table.reset_index())
    assert tensor.cases.shape == (1, 3, 16)
    assert tensor.cases.sum() == counts.sum()


def test_a_few_dates_off_the_weekly_grid_are_moved_onto_it(read):
    weeks = pd.date_range("2024-01-06", periods=20, freq="7D")
    table = pd.DataFrame(
        {"date": weeks.repeat(2), "region": ["A", "B"] * 20, "cases": np.arange(40) % 7}
    )
    table.loc[[4, 21], "date"] += pd.to_timedelta([1, -2], "D")
    tensor = read(table.drop([25, 29, 33]))
    np.testing.assert_array_equal(tensor.time, weeks)
    assert "'2024-01-21', '2024-03-14'" in tensor.notes


def test_codes_are_places_and_case_numbers_are_no_counts(read):
    days = pd.date_range("2024-03-01", periods=10).repeat(3)
    table = pd.DataFrame({"dep": ["01", "02", "2A"] * 10, "jour": days, "incid": np.arange(30) % 7})
    assert read(table).location.values.tolist() == ["01", "02", "2A"]
    listed = pd.DataFrame(
        {
            "Case #": 1 + np.arange(30),
            "Onset": days,
            "Place of infection": ["X", "Y"] * 15,
            "Region": "A",
        }
    )
    tensor = read(listed, overwrite=True)
    assert (tensor.cases.sum(), tensor.cases.shape) == (30, (1, 1, 10))


def test_a_level_that_makes_up_the_nation_beside_another_is_asked_about(read):
    counts = np.random.default_rng(0).poisson(50, (5, 6))
    kinds = {"A": "region", "B": "region", "C": "region", "L1": "lab", "L2": "lab", "All": "nation"}
    values = np.vstack([counts, counts[:3].sum(axis=0)])
    table = (
        pd.DataFrame(values.T, WEEKS, list(kinds))
        .stack()
        .rename_axis(["date", "geo_value"])
        .reset_index(name="cases")
    )
    table.insert(0, "geo_type", table.geo_value.map(kinds))
    with pytest.raises(
        epidask.InputError, match=rf"'region' \(3 locations, .* {counts[:3].sum()} in all"
    ):
        read(table)
    assert read(table[table.geo_type != "nation"]).sizes["location"] == 5
