"""What the values measure, and what follows from that."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import epidask
from epidask.cli import summaries

WEEKS = pd.date_range("2024-01-06", periods=12, freq="7D")
SHARES = np.random.default_rng(0).uniform(1, 9, (3, 12)).round(2)


def long(name, values=SHARES, places=("Ash", "Box", "Elm"), days=WEEKS, **more):
    index = pd.MultiIndex.from_product([places, days], names=["region", "date"])
    return pd.DataFrame({name: np.ravel(values)}, index).reset_index().assign(**more)


@pytest.mark.parametrize(
    ("name", "more", "measure", "quantity"),
    [
        ("percent_visits", {}, "percent", "% of visits"),
        ("value", {"unit": "%"}, "percent", "%"),
        ("value", {"signal": "pct_visits_influenza"}, "percent", "% of visits"),
        ("cases per 100k", {}, "rate", "cases per 100,000"),
        ("viral load", {}, "level", "level"),
        ("value", {}, "rate", "rate"),
        ("cases", {}, "count", "cases"),
        ("admissions", {}, "count", "admissions"),
    ],
)
def test_the_measure_is_found(read, name, more, measure, quantity):
    cases = read(long(name, **more)).cases
    assert (cases.measure, cases.quantity) == (measure, quantity)
    np.testing.assert_array_equal(cases[0], SHARES)


def test_a_rolling_sum_of_days_is_no_count_but_a_weekly_one_is(read):
    days = pd.date_range("2024-01-01", periods=12)
    name = "cases in the last 7 days"
    assert read(long(name, SHARES.round(), days=days)).cases.measure == "level"
    assert read(long(name, SHARES.round()), overwrite=True).cases.measure == "count"


def test_a_mean_of_the_others_is_kept_and_marked(read):
    values = np.vstack([SHARES, (np.array([0.6, 0.3, 0.1]) @ SHARES).round(2)])
    tensor = read(long("percent", values, ["Ash", "Box", "Elm", "Wood"]))
    assert tensor.is_total.values.tolist() == [0, 0, 0, 1]
    assert tensor.total_label == "Wood"


def test_percentages_are_weighted_over_strata_and_days_or_else_asked_about(read):
    days = pd.date_range("2024-01-07", periods=14)
    young = long("percent", np.full(14, 10), ["Ash"], days, age="0-14", tests=100)
    table = pd.concat([young, young.assign(percent=50, age="15+", tests=300)])
    with pytest.raises(epidask.InputError, match=r"cannot be summed over 'age'.*--denominator"):
        read(table)
    tensor = read(table, denominator="tests", frequency="weekly")
    assert tensor.cases.values.tolist() == [[[40, 40]]]
    assert tensor.denominator.values.tolist() == [[[2800, 2800]]]
    assert read(young, frequency="weekly", overwrite=True).cases.values.tolist() == [[[10, 10]]]
    with pytest.raises(epidask.InputError, match="percentages do not add up"):
        read(pd.concat([young, young]), duplicates="sum", overwrite=True)


def test_a_percentage_that_only_rises_is_no_running_total(read):
    assert read(long("percent", np.sort(SHARES))).cases.counts == "new"


def test_an_append_keeps_the_measure_and_refuses_another(read):
    table = long("value")
    read(table[table.date < WEEKS[-1]], measure="level")
    latest = table[table.date == WEEKS[-1]].assign(value=3)
    assert read(latest, append=True).cases.measure == "level"
    with pytest.raises(epidask.InputError, match="holds counts, but"):
        read(latest, append=True, measure="count")


def test_a_disease_that_sums_others_is_kept_but_not_added(read, capsys):
    counts = np.random.default_rng(0).poisson(90, (3, 12))
    names = ["Hepatitis A", "Hepatitis B", "Mumps", "Hepatitis"]
    table = long("cases", np.vstack([counts, counts[:2].sum(axis=0)]), names)
    tensor = read(table.rename(columns={"region": "disease"}))
    assert tensor.disease[tensor.disease_is_total.values == 1].item() == "Hepatitis"
    summaries.tensor(tensor, None)
    assert f"{counts.sum():,} in all" in capsys.readouterr().out


def test_deaths_alone_are_deaths(read):
    tensor = read(long("Todesfaelle", SHARES.round()))
    assert tensor.cases.quantity == "deaths"
    xr.testing.assert_equal(tensor.cases, tensor.deaths)
    later = read(
        long("Todesfaelle", SHARES.round(), days=WEEKS + pd.Timedelta(weeks=12)), append=True
    )
    assert later.cases.sum() == later.deaths.sum() == 2 * SHARES.round().sum()


def test_two_columns_are_kept_apart_with_the_total_still_right(read):
    counts = np.random.default_rng(0).poisson(50, (2, 3, 12))
    by_age = dict(zip(["0-14", "15+", "All ages"], [*counts, counts.sum(axis=0)], strict=True))
    places = ["Ash", "Box", "Elm", "Wood"]
    table = pd.concat(
        long("cases", np.vstack([each, each.sum(axis=0)]), places, age=age)
        for age, each in by_age.items()
    )
    tensor = read(table, location="region,age")
    assert tensor.sizes["location"] == 6
    np.testing.assert_array_equal(tensor.cases.sel(location="Box / 15+")[0], counts[1, 1])
    assert tensor.cases.sum() == counts.sum()


def test_a_column_that_nothing_accounts_for_is_asked_about(read):
    table = long("cases", SHARES.round())
    table["what"] = np.resize(["confirmed cases", "tests done"], len(table))
    with pytest.raises(epidask.InputError, match=r"'what' varies"):
        read(table)
    table["what"] = np.resize(["low", "high"], len(table))
    assert json.loads(read(table).left_out) == {"what": "follows from 'date'"}
