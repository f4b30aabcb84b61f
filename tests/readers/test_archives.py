"""Historical and yearly files, and tables as agencies print them."""

import time

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epidask
from epidask.readers import questions
from epidask.readers.options import ReadOptions

COUNTS = np.random.default_rng(0).poisson(30, (3, 208))
WEEKS = pd.date_range("1950-01-07", periods=208, freq="7D")


@pytest.fixture
def read(tmp_path):
    def ingested(table, **options):
        text = table if isinstance(table, str) else table.to_csv(index=False)
        (tmp_path / "table.csv").write_text(text)
        return epidask.ingest(tmp_path / "table.csv", **options)

    return ingested


def test_reports_from_before_the_week_ended_count(read):
    by_delay = {"n_-1w": COUNTS[0], "n_0w": COUNTS[1], "n_1w": COUNTS[2] // 10}
    tensor = read(pd.DataFrame({"date": WEEKS} | by_delay))
    np.testing.assert_array_equal(tensor.cases[0, 0, :208], sum(by_delay.values()))
    assert "revisions" in tensor


def test_weeks_that_start_afresh_each_year_are_weeks(read):
    years = [pd.date_range(f"{year}-01-07", periods=52, freq="7D") for year in range(1950, 1954)]
    tensor = read(pd.DataFrame({"date": np.concatenate(years), "cases": COUNTS[0]}))
    assert tensor.attrs["frequency"] == "weekly"
    np.testing.assert_array_equal(tensor.cases[0, 0].dropna("time"), COUNTS[0])


@pytest.mark.parametrize(("code", "options"), [("%U", {}), ("%W", {"weeks": "iso"})])
def test_week_0_is_the_rest_of_the_week_before(read, code, options):
    days = pd.date_range("2021-01-01", "2022-12-31")
    table = pd.DataFrame({"year": days.year, "week": days.strftime(code).astype(int), "cases": 1})
    with pytest.warns(epidask.EpidaskWarning, match="week 0"):
        tensor = read(table.groupby(["year", "week"], as_index=False).sum(), **options)
    assert tensor.cases.sum() == days.size
    assert (tensor.cases[0, 0, 1:-1] == 7).all()


def test_a_period_given_by_its_first_and_last_day_in_parts(read):
    ends = {"from": WEEKS - pd.Timedelta(days=6), "to": WEEKS}
    parts = ("year", "month", "day")
    table = {f"{part}.{end}": getattr(ends[end], part) for end in ends for part in parts}
    tensor = read(pd.DataFrame(table | {"influenza": COUNTS[0], "pneumonia": COUNTS[1]}))
    np.testing.assert_array_equal(tensor.time, WEEKS)
    np.testing.assert_array_equal(tensor.cases[:, 0], COUNTS[:2])


def test_decimal_years_that_mark_each_week_s_end(read):
    table = pd.DataFrame(
        {"time": np.round(44 + np.arange(1, 105) / 52, 5), "cases": COUNTS[0, :104]}
    )
    first = read(table, start_date="1844-01-01").time[0]
    assert (first.dt.year, first.dt.month) == (1844, 1)
    assert 5 <= first.dt.day <= 9


def test_sheets_that_are_years_are_read_together(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for year in (1950, 1951):
            chosen = WEEKS.year == year
            table = pd.DataFrame({"date": WEEKS.strftime("%b %d"), "cases": COUNTS[0]})[chosen]
            table.to_excel(book, sheet_name=str(year), index=False)
    tensor = epidask.ingest(tmp_path / "book.xlsx")
    np.testing.assert_array_equal(tensor.time, WEEKS[:104])
    np.testing.assert_array_equal(tensor.cases[0, 0], COUNTS[0, :104])


@pytest.mark.parametrize(
    "header",
    [
        [",2001,2001,2002,2002,2003,2003", "country" + ",cases,deaths" * 3],
        [",2001,,2002,,2003*,", "country" + ",cases,deaths" * 3],
        ["country,2001,,2002,,2003,", ",cases,deaths" * 3],
        [",cases,deaths" * 3, "country,2001,2001,2002,2002,2003,2003"],
        ["country" + "".join(f",cases {year},deaths_{year}" for year in (2001, 2002, 2003))],
    ],
)
def test_years_over_measures(read, header):
    tensor = read("\n".join([*header, "Peru,50,1,40,0,60,2", "Chile,7,0,9,1,3,0"]))
    assert tensor.time.dt.year.values.tolist() == [2001, 2002, 2003]
    assert tensor.cases.sel(location="Peru").values.tolist() == [[50, 40, 60]]
    assert tensor.deaths.sel(location="Peru").values.tolist() == [[1, 0, 2]]


def test_decimal_years_that_follow_the_calendar_with_a_comma(read):
    years = np.round(WEEKS.year + (WEEKS.day_of_year - 1) / 365.25, 4)
    table = pd.DataFrame({"time": years, "cases": COUNTS[0]})
    np.testing.assert_array_equal(read(table.to_csv(sep=";", decimal=",")).time, WEEKS)


def test_decimal_years_beside_a_date_are_no_counts(read):
    years = np.round(WEEKS.year + WEEKS.day_of_year / 365.25, 4)
    table = {"numdate": years, "date": WEEKS, "influenza": COUNTS[0], "pneumonia": COUNTS[1]}
    np.testing.assert_array_equal(read(pd.DataFrame(table)).cases[:, 0], COUNTS[:2])


def test_counts_beside_a_triangle_are_named_if_they_are_left_out(read):
    table = {"date": WEEKS, "n_0w": COUNTS[0], "n_1w": COUNTS[1] // 3, "n_later": COUNTS[2] // 9}
    with pytest.warns(epidask.EpidaskWarning, match="'n_later' is left out"):
        read(pd.DataFrame(table))
    pooled = pd.DataFrame(table).rename(columns={"n_later": "n_4+w"})
    assert read(pooled).cases.sum() == pooled.iloc[:, 1:].to_numpy().sum()


def test_a_footnote_is_not_offered_as_a_missing_value(read):
    table = pd.DataFrame({"date": WEEKS[:5], "cases": [9, 8, "see the note on page 3", 12, 7]})
    with pytest.raises(epidask.InputError, match=r"line 4.*footnote") as raised:
        read(table)
    assert "--missing" not in str(raised.value)


def test_swapped_answers_are_both_offered():
    choices = [
        questions.Choice("so", {"location": one, "disease": other}) for one, other in ("ab", "ba")
    ]
    trial = questions.Trial("", "", "", (), True)
    asked = questions.asked_once(questions.Question("?", choices), ReadOptions(), lambda _: trial)
    assert len(asked.choices) == 2


def test_indented_towns_dashes_and_footnotes(read):
    rows = [
        "Fever in 2019",
        "town;Week 01;Week 02;Week 03;Week 04;Week 05;Total",
        "North;3;1;5;1;2;12",
        "....  Ash;3;-;1;1;-;5",
        "....  Elm;-;1;4;-;2;7",
        "Island;2;-;1;6;1;10",
        "....  Oak;2;-;1;6;1;10",
        "The numbers are invented; do not quote them",
    ]
    tensor = read("\n".join(rows))
    assert tensor.location.values.tolist() == ["Ash", "Elm", "Oak"]
    assert tensor.cases.sum(skipna=False) == 22
    assert tensor.time[0] == np.datetime64("2019-01-05")


@pytest.mark.parametrize("small", ["1 to 4", "1 bis 4", "Fewer than 5", "≤4*"])
def test_hidden_small_counts_are_the_middle_of_their_range(read, small):
    table = pd.DataFrame({"date": WEEKS[:9], "cases": [9, "<5", 7, small, 12, 0, 8, 6, 11]})
    with pytest.warns(epidask.EpidaskWarning, match="2 small counts hidden"):
        assert read(table).cases.sum() == 58
    assert read(table, missing=["<5", small]).cases.sum() == 53


def test_deaths_among_diseases_are_no_disease(read):
    table = pd.DataFrame(COUNTS.T, WEEKS, ["dengue", "cholera", "Deaths"]).stack()
    table = table.rename_axis(["date", "disease"]).reset_index(name="count")
    with pytest.warns(epidask.EpidaskWarning, match="'Deaths' belong to no one disease"):
        assert read(table).cases.sum() == COUNTS[:2].sum()


def test_the_search_for_advice_ends_though_it_finds_no_answer(monkeypatch):
    clock = iter(range(0, 4000, 4))
    monkeypatch.setattr(time, "monotonic", lambda: next(clock))
    tried = []

    def endless(options):
        tried.append(options)
        answers = [{"missing": (f"{len(tried)}{each}",)} for each in "abc"]
        raise questions.Question("what?", [questions.Choice("so", each) for each in answers])

    first = questions.Question("what?", [questions.Choice("so", {"missing": ("x",)})] * 2)
    questions.asked_once(first, ReadOptions(), endless)
    assert 1 < len(tried) == len(set(map(repr, tried))) <= 6


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    seed=st.integers(0, 99),
    places=st.integers(2, 4),
    step=st.sampled_from(["D", "7D", "MS", "YS"]),
    dates=st.sampled_from(["%Y-%m-%d", "%Y/%m/%d", "%b %d, %Y", "%d %B %Y"]),
    form=st.sampled_from([",", ";", "\t", "xlsx", "parquet"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    layout=st.sampled_from(["long", "by location", "by date"]),
)
def test_a_random_tensor_in_a_random_layout_reads_back(
    tmp_path_factory, seed, places, step, dates, form, encoding, layout
):
    rng = np.random.default_rng(seed)
    counts = rng.poisson([[5], [60], [900], [20_000]][:places], (places, 20)).astype(float)
    counts[rng.integers(places), rng.integers(1, 19)] = np.nan
    days = pd.date_range("1950-01-01", periods=20, freq=step)
    index = pd.Index(["Alaska", "Neuchâtel", "Ohio", "Texas"][:places], name="state")
    table = pd.DataFrame(counts, index, pd.Index(days.strftime(dates), name="date"))
    shapes = {"long": table.stack().to_frame("cases"), "by location": table.T, "by date": table}
    rows = shapes[layout].reset_index().sample(frac=1, random_state=seed)
    file = tmp_path_factory.mktemp("layout") / f"table.{form if form.isalpha() else 'csv'}"
    if form.isalpha():
        (rows.to_excel if form == "xlsx" else rows.to_parquet)(file, index=False)
    else:
        rows.to_csv(file, sep=form, encoding=encoding, index=False)
    tensor = epidask.ingest(file, dry_run=True)
    np.testing.assert_array_equal(tensor.cases[0], counts)
    np.testing.assert_array_equal(tensor.time, days)
    assert tensor.location.values.tolist() == index.tolist()
