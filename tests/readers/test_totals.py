"""Rows and locations that are sums of others are never counted again, and no place is lost."""

import json

import numpy as np
import pandas as pd
import pytest
from support import waves

import epidask
from epidask.readers.totals.arithmetic import Hints, find_sums

DAYS = pd.date_range("2022-01-01", periods=60)


def places(count, seed, steps=60):
    counts = waves(count, steps, seed).astype(int)
    return pd.DataFrame(
        counts.T,
        DAYS[:steps],
        [f"place {chr(97 + k // 26)}{chr(97 + k % 26)}" for k in range(count)],
    )


def long(table):
    return table.rename_axis(index="date", columns="location").stack().rename("cases").reset_index()


@pytest.mark.parametrize("seed", range(12))
def test_regions_at_any_level_and_in_any_order_are_left_out(read, seed):
    rng = np.random.default_rng(seed)
    leaves = places(24, seed)
    table = leaves.copy()
    for scheme in ("continent", "income"):
        for group, members in leaves.T.groupby(rng.permutation(24) % 3):
            # Publishers' totals are often a little off.
            table[f"{scheme} {'xyz'[group]}"] = members.sum() + rng.integers(0, 4, 60) * (seed % 2)
    table["Earth"] = leaves.sum(axis=1)
    table = table[rng.permutation(table.columns)]
    tensor = read(long(table.cumsum() if seed % 3 == 0 else table))
    assert set(tensor.location.values) == set(leaves)
    assert tensor.doubts == "[]"


@pytest.mark.parametrize("seed", range(20))
def test_unrelated_places_are_all_kept(read, seed):
    rng = np.random.default_rng(seed)
    count = rng.choice([3, 4, 10, 80])
    steps = rng.choice([4, 12, 60])
    shared = np.exp(rng.normal(0, 0.3, (steps, 1))) * 10 ** rng.uniform(-1, 4)
    table = places(count, seed, steps)
    if seed % 2:
        table[:] = rng.poisson(shared * rng.integers(1, 4, count))
    assert read(long(table), cumulative=False).sizes["location"] == count


def test_codes_mark_a_region_that_a_few_days_could_not(read):
    counts = {
        "Big": (7, 9, 5),
        "A": (4, 2, 3),
        "B": (3, 7, 2),
        "Lone": (8, 1, 6),
        "C": (8, 1, 6),
        "Odd": (1, 5, 2),
        "D": (0, 3, 0),
        "E": (2, 0, 9),
    }
    table = long(pd.DataFrame(counts, DAYS[:3]))
    table["code"] = [("X_" if len(name) > 1 else "") + name[0] * 3 for name in table.location]
    assert read(table).location.values.tolist() == ["A", "B", "C", "D", "E", "Odd"]


@pytest.mark.parametrize(
    ("column", "labels"),
    [
        ("age", ["00+", "00-14", "15+"]),
        ("age", ["0-64", "0-17", "18-64"]),
        ("sex", ["T", "F", "M"]),
        ("county", ["", "a", "b"]),
    ],
)
def test_a_row_for_the_whole_stands_for_its_parts(read, column, labels):
    one = places(2, 1)
    other = places(2, 2)
    rows = [
        long(each).assign(**{column: label})
        for label, each in zip(labels, (one + other, one, other), strict=True)
    ]
    assert read(pd.concat(rows)).cases.sum() == (one + other).sum().sum()


def test_totals_by_age_and_by_sex_are_not_added_together(read):
    rows = ["all,f,4", "all,m,6", "0-9,all,3", "10+,all,7"]
    assert (
        read("date,age,sex,cases / " + " / ".join(f"2020-01-01,{row}" for row in rows)).cases.sum()
        == 10
    )


def test_a_cumulative_part_that_is_shared_out_ends_but_a_late_one_stays(read):
    table = pd.DataFrame({"a": [100, 110, 170, 180], "b": [50, 50, None, None]}, DAYS[:4])
    rows = long(table).dropna().rename(columns={"location": "county"}).assign(state="S")
    assert read(rows, location="state", cumulative=True).cases[0, 0, -1] == 180
    rows["cases"] = rows["cases"].replace({170: 120, 180: 130})
    late = read(rows, location="state", cumulative=True, overwrite=True)
    assert late.cases[0, 0, -1] == 180
    assert "stop reporting" in late.doubts


def test_the_sum_is_held_against_the_file_s_own_total(read):
    table = places(4, 0)
    total = table.sum(axis=1)
    assert "add up to" in read(long(table.assign(Total=total * 2))).doubts
    with pytest.raises(epidask.InputError, match="counted twice"):
        read(long(table.assign(Total=total // 2)), overwrite=True)


def test_a_rate_among_a_hub_s_targets_does_not_hide_its_total(read):
    counts = long(pd.DataFrame({"01": [10, 17], "02": [30, 22], "US": [40, 39]}, DAYS[:2]))
    table = pd.concat(
        [counts.assign(target="flu hosp"), counts.assign(target="flu prop", cases=0.02)]
    )
    tensor = read(table)
    assert (tensor.cases.shape, tensor.cases.sum(), tensor.total_label) == ((1, 2, 2), 79, "US")
    assert "flu prop" in tensor.doubts


def test_an_append_reads_as_the_first_file_was_read(read):
    table = places(3, 0)
    rows = (
        long(table.assign(Ruritania=table.sum(axis=1)))
        .rename(columns={"cases": "n1"})
        .assign(n2=1, kind="a")
    )
    rows = pd.concat([rows, rows.assign(kind="b")]).assign(
        date=lambda t: t.date.dt.strftime("%d/%m/%Y")
    )
    last = rows.date == "01/03/2022"
    first = read(rows[~last], value="n1", where="kind=a", keep_totals=True)
    tensor = read(rows[last], append=True)
    assert json.loads(first.reading)["date_order"] == "dmy"
    assert tensor.is_total.to_series().to_dict() == {"Ruritania": 1} | dict.fromkeys(table, 0)
    np.testing.assert_array_equal(tensor.cases[0, :, -1], [table.iloc[-1].sum(), *table.iloc[-1]])


def test_a_kept_total_is_fitted_but_never_added_to_its_parts(client):
    rows = long(places(4, 0).assign(Total=lambda table: table.sum(axis=1)))
    kept, plain = (epidask.fit(rows, keep_totals=keep, client=client) for keep in (True, False))
    assert (kept["ensemble/status"] == "done").all()
    for name in ("funnel/fitted_total", "ensemble/forecast_total", "epicast/forecast_total"):
        np.testing.assert_allclose(kept[name], plain[name])


@pytest.mark.parametrize("seed", range(10))
def test_sparse_places_are_no_totals_of_each_other(read, seed):
    """Some agree by chance in the few weeks that they have in common."""
    rng = np.random.default_rng(seed)
    counts = np.where(rng.random((50, 50)) < 0.1, rng.poisson(5, (50, 50)), np.nan)
    table = pd.DataFrame(counts.T, DAYS[:50], [f"place {at:02}" for at in range(50)])
    rows = table.rename_axis(index="date", columns="location").stack().dropna()
    tensor = read(rows.rename("cases").reset_index(), cumulative=False)
    assert tensor.cases.sum() == rows.sum()


def test_half_of_the_places_are_no_totals_of_their_copies():
    counts = np.random.default_rng(0).poisson(np.geomspace(5, 500, 30)[:, None], (30, 80))
    names = [f"p{at:02}" for at in range(59)]
    copied = np.vstack([counts, counts[1:]])[:, None].astype(float)
    assert not find_sums(names, copied, Hints()).parts
