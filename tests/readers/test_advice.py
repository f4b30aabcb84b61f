"""Every command that a refusal advises runs, and gives what it says that it will."""

import shlex

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import cli, waves

import epidask
from epidask.cli.main import app


def commands(message):
    lines = message.splitlines()
    return [
        (lines[at - 1], shlex.split(line))
        for at, line in enumerate(lines)
        if line.startswith("  epidask")
    ]


def troubled(rng):
    """A table with some of the usual troubles, and the true counts."""
    counts = waves(3, 10, rng.integers(99)) % 97
    table = pd.DataFrame(counts.T, pd.date_range("2021-03-01", periods=10), ["A", "B", "C"])
    rows = (
        table.rename_axis(index="date", columns="region")
        .stack()
        .rename("cases")
        .astype(int)
        .reset_index()
    )
    troubles = rng.choice(7, rng.integers(1, 4), replace=False)
    if 0 in troubles:
        rows = pd.concat(
            [
                rows.assign(indicator="tests", cases=rows.cases * 9),
                rows.assign(indicator="detections"),
                rows.assign(indicator="positivity (%)", cases=11),
            ]
        )
    if 1 in troubles:
        again = rows.assign(region=rows.region.map({"A": "North", "B": "North", "C": "South"}))
        again = again.groupby([name for name in rows if name != "cases"], as_index=False).sum()
        rows = pd.concat([rows.assign(level="fine"), again.assign(level="coarse")])
    if 2 in troubles:
        rows = pd.concat([rows.assign(source="one"), rows.assign(source="two")])
    if 3 in troubles:
        rows["entered"] = rows.date + pd.to_timedelta(rng.integers(1, 4), "D")
        rows = rows.rename(columns={"date": "onset"})
    if 4 in troubles:
        rows = (
            rows.assign(id=range(len(rows)), numconf=rows.cases, deaths=0)
            .drop(columns="cases")
            .assign(numall=lambda t: t.numconf)
        )
    if 5 in troubles:
        for name in rows.select_dtypes("datetime"):
            rows[name] = rows[name].dt.strftime("%d/%m/%Y")
    if 6 in troubles:
        rows = pd.concat([rows, rows.iloc[:1].assign(region="")])
    return rows, counts


@pytest.mark.parametrize("seed", range(40))
def test_following_the_advice_never_gives_a_wrong_tensor(tmp_path, monkeypatch, seed):
    monkeypatch.chdir(tmp_path)
    rows, counts = troubled(np.random.default_rng(seed))
    rows.to_csv("a file.csv", index=False)
    with pytest.raises(epidask.InputError) as refusal:
        epidask.ingest("a file.csv", "t.zarr")
    # Only the user knows these, and would not pick the command that says otherwise.
    true = [
        words for meaning, words in commands(str(refusal.value)) if "month is first" not in meaning
    ]
    assert true, str(refusal.value)
    for words in true:
        assert not app([*words[1:], "--overwrite"], standalone_mode=False)
        np.testing.assert_array_equal(
            xr.open_zarr("t.zarr").cases.sum("location")[0], counts.sum(axis=0)
        )


def test_a_run_s_advice_keeps_its_own_flags(tmp_path):
    rows = "".join(
        f"2020-01-{day:02},{a},{b},{(day * ord(a) + ord(b)) ** 2 % 11}\n"
        for day in range(1, 20)
        for a, b in ("xp", "xq", "yr")
    )
    (tmp_path / "a.csv").write_text(f"date,who,what,cases\n{rows}")
    done = cli("fit", "a.csv", "-o", "f.zarr", "--model=epicast", cwd=tmp_path)
    words = commands(done.stderr)[-1][1]
    assert words[-3:] == ["--model=epicast", "--location-column", "what"]
    assert cli(*words[1:], cwd=tmp_path).returncode == 0


def test_a_dry_run_shows_what_was_understood_and_writes_nothing(tmp_path):
    (tmp_path / "a.csv").write_text("date,state,cases,x1\n2020-01-01,A,1,p\n2020-01-02,B,5,q\n")
    done = cli("ingest", "a.csv", "--dry-run", cwd=tmp_path)
    for part in (
        "time: 'date'",
        "not kept: 'x1'",
        "6 in all",
        "most in B (5)",
        "2020-01-01 to 2020-01-02",
    ):
        assert part in done.stdout
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]
