"""Tables with a known truth are read rightly, or asked about; never wrongly."""

import json
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
import pytest

import epidask

NAMES = {
    "time": ["date", "week_ending", "Datum", "time_value", "ημερομηνία"],
    "location": ["region", "geo_value", "Area Name", "περιοχή", "kommune"],
    "count": ["cases", "value", "Anzahl", "new_cases", "κρούσματα", "admissions"],
    "percent": ["percent_positive", "pct_visits", "% ILI"],
    "rate": ["cases per 100k", "rate", "Inzidenz"],
    "age": ["age_group", "Altersgruppe", "ηλικία"],
}
PLACES = ["Alder", "Birch", "Cedar", "Dune", "Elm", "Fen"]
STRATA = [["0-14", "15-64", "65+"], ["M", "F"]]


@dataclass
class Table:
    rows: pd.DataFrame
    truth: np.ndarray
    """(location, time)."""
    places: list
    measure: str


def with_decoys(rng, rows, name):
    """Columns that a careless reader would take for the values, the place or the time."""
    series = rows.groupby([each for each in ("location", "age") if each in rows])["value"]
    decoys = {
        "id": np.arange(len(rows)) + 1,
        "latitude": rows.location.map(len) + 40.25,
        "geo_type": "district",
        "source": "ministry",
        "status": rng.choice(["final", "provisional"], len(rows)),
        "season": "2021-22",
        "weekday": pd.to_datetime(rows.time).dt.day_name(),
    }
    if name in NAMES["count"]:
        decoys |= {
            f"{name}_cumulative": series.cumsum(),
            f"{name} 7 days": series.transform(lambda each: each.rolling(7, 1).sum()).astype(int),
            "rate per 100,000": (rows.value / 7.3).round(2),
            "population": rows.location.map(len) * 10_000,
        }
    chosen = rng.choice(list(decoys), rng.integers(0, 4), replace=False)
    return rows.assign(**{each: decoys[each] for each in chosen})


def generated(seed):
    rng = np.random.default_rng(seed)
    measure = rng.choice(["count", "count", "count", "percent", "rate"])
    places = PLACES[: rng.integers(3, 7)]
    days = pd.date_range("2021-10-02", periods=rng.integers(14, 30), freq=rng.choice(["D", "7D"]))
    strata = STRATA[rng.integers(2)] if rng.random() < 0.4 else [None]
    counts = rng.poisson(
        rng.uniform(10, 90, (len(places), len(strata), 1))
        * rng.gamma(6, 1 / 6, (len(places), len(strata), days.size))
    )
    join = np.sum if measure == "count" else np.mean
    parts = counts if measure == "count" else counts / 7
    truth = join(parts, axis=1)

    if strata != [None] and rng.random() < 0.6:
        strata = [*strata, rng.choice(["Total", "all"])]
        parts = np.concatenate([parts, truth[:, None]], axis=1)
    labels = places
    if rng.random() < 0.5:
        labels = [*places, rng.choice(["Total", "Woodland"])]
        parts = np.concatenate([parts, join(parts, axis=0, keepdims=True)])
    rows = pd.DataFrame(
        product(labels, strata, days.strftime("%Y-%m-%d")), columns=["location", "age", "time"]
    )
    rows = rows.assign(value=parts.ravel().round(2)).dropna(axis=1)

    names = {role: rng.choice(NAMES[role]) for role in ("time", "location", "age")}
    names["value"] = rng.choice(NAMES[measure])
    rows = with_decoys(rng, rows, names["value"])
    if measure != "count" and rng.random() < 0.3:
        rows["unit"] = "%" if measure == "percent" else "per 100,000"
        names["value"] = "value"
    if rng.random() < 0.5:
        rows = rows.sort_values("time", ascending=bool(rng.integers(2)), kind="stable")
    return Table(rows[rng.permutation(rows.columns)].rename(columns=names), truth, places, measure)


def assert_right(tensor, table):
    assert tensor.cases.measure == table.measure
    assert tensor.cases.counts == "new"
    parts = tensor.cases[0]
    if "is_total" in tensor:
        parts = parts[tensor.is_total.values != 1]
    assert tensor.sizes["disease"] == 1
    assert parts.location.values.tolist() == table.places
    np.testing.assert_allclose(parts, table.truth, atol=0.006)


SEEDS = range(150)


@pytest.mark.parametrize("seed", SEEDS)
def test_right_or_a_question(seed, tmp_path):
    table = generated(seed)
    table.rows.to_csv(tmp_path / "t.csv", index=False)
    try:
        tensor = epidask.ingest(tmp_path / "t.csv", dry_run=True)
    except epidask.InputError as question:
        assert question.choices, str(question)
        return
    assert_right(tensor, table)
    roles = json.loads(tensor.attrs["columns"])
    assert set(roles) == set(table.rows)
    assert {name for name, role in roles.items() if role == "not kept"} == set(
        json.loads(tensor.left_out)
    )


def test_most_tables_need_no_question():
    def is_read(table):
        try:
            return epidask.ingest(table.rows, dry_run=True) is not None
        except epidask.InputError:
            return False

    assert np.mean([is_read(generated(seed)) for seed in SEEDS[:60]]) > 0.8
