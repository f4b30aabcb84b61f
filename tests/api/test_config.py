"""Settings in a file, and what a result records of its run."""

import json
import shlex

import numpy as np
import pytest
import xarray as xr
from support import cli

import epidask
from epidask.cli.main import app

SETTINGS = """
model = ["funnel", "epicast"]
horizon = 2
until = 2019-06-01
generation-time = 5
fix = { gamma = 0.03 }

[disease.DISEASE_1]
generation_time = 12
fix = { delta = 0.5 }
"""


@pytest.fixture
def config(tmp_path):
    (tmp_path / "run.toml").write_text(SETTINGS)
    return tmp_path / "run.toml"


def test_a_disease_has_its_own_and_a_resume_needs_no_file(simulated, config, client, tmp_path):
    arguments = simulated, tmp_path / "f.zarr"
    made = epidask.fit(*arguments, config=config, horizon=3, client=client)
    assert set(made.children) == {"funnel", "epicast"}
    assert (made["epicast"].sizes["horizon"], str(made["time"].values[-1])[:10]) == (
        3,
        "2019-06-01",
    )
    assert made["funnel/gamma"].values.tolist() == [0.03, 0.03]
    assert (made["funnel/delta"] == 0.5).values.tolist() == [False, True]
    twelve = epidask.fit(
        simulated,
        models="epicast",
        until="2019-06-01",
        horizon=3,
        generation_time=12,
        client=client,
    )
    same = made["epicast/reproduction_number"] == twelve["epicast/reproduction_number"]
    assert same.all("location").values.tolist() == [False, True]
    config.unlink()
    for again in ({"config": config}, {}):
        assert set(epidask.fit(*arguments, horizon=3, **again).children) == set(made.children)


def test_a_flag_wins_even_at_its_default(simulated, config, tmp_path):
    config.write_text('model = "epicast"\nseed = 3\n[disease.disease_0]\nset-aside = 2')
    arguments = ["fit", str(simulated), "-o", str(tmp_path / "f.zarr"), f"--config={config}"]
    app([*arguments, "--seed=0", "--set-aside=0"], standalone_mode=False)
    options = json.loads(xr.open_zarr(tmp_path / "f.zarr").attrs["options"])
    assert (options["seed"], options["by_disease"]) == (0, {"disease_0": {"set_aside": 0}})


def test_a_job_is_told_only_the_flags(simulated, config, tmp_path):
    script = epidask.submit(
        simulated,
        tmp_path / "f.zarr",
        cluster="slurm",
        config=config,
        fix=["beta=0.7"],
        dry_run=True,
    )
    words = shlex.split(script.splitlines()[-1])
    assert "--fix=beta=0.7" in words
    assert "run.toml" not in script
    assert "generation" not in script


def test_a_backtest_takes_what_it_can_of_the_file(simulated, config, client):
    config.write_text(
        'model = ["epicast"]\nevery = 20\nperiod = 52\n[disease.disease_1]\nset-aside = 1'
    )
    made = epidask.backtest(simulated, config=config, client=client)
    plain = epidask.backtest(simulated, models="epicast", every=20, client=client)
    assert [
        np.array_equal(*pair, equal_nan=True)
        for pair in zip(made.forecast[0], plain.forecast[0], strict=True)
    ] == [True, False]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("horizn = 2", "run.toml cannot have the key 'horizn'. Did you mean 'horizon'"),
        ('horizon = "two"', 'horizon cannot be "two"'),
        ("horizon = ", r"run.toml is not TOML.*line 1"),
        ("[disease.diseas_1]\nperiod = 0", r"\[disease.diseas_1\].*Choose from 'disease_1'"),
        ("[disease.disease_1]\nhorizon = 2", r"disease_1\] cannot have the key 'horizon'"),
        ("[disease.disease_1]\nperiod = 1", r"disease_1\]: --period is 1"),
        ("[disease.disease_1]\nfix = { detla = 1 }", "Did you mean 'delta'"),
    ],
)
def test_a_wrong_setting_is_named(simulated, config, tmp_path, text, said):
    config.write_text(text + "\n")
    with pytest.raises(epidask.OptionError, match=said):
        epidask.fit(simulated, tmp_path / "f.zarr", config=config)
    assert not (tmp_path / "f.zarr").exists()


def test_a_result_says_what_was_run_and_what_it_took(simulated, tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "4711")
    out = tmp_path / "f.zarr"
    cli("fit", simulated, "-o", out, "--model", "alarms")
    attrs = xr.open_zarr(out).attrs
    assert attrs["command"] == f"epidask fit {simulated} -o {out} --model alarms"
    assert json.loads(attrs["versions"])["numpy"] == np.__version__
    state = epidask.status(out)
    assert 0 < 3600 * state["core_hours"] <= state["wall_seconds"]
    assert 0.5 < state["busy"] <= 1
    assert "core-hours; the workers were busy" in (said := cli("status", out).stdout)
    assert "job 4711" in said


@pytest.mark.parametrize(
    "line",
    [
        "until = 12:00:00",
        "location = [07:00:00]",
        "fix = { delta = 12:00:00 }",
        "fix = { delta = [1] }",
        "bounds = { delta = { low = 1 } }",
        "horizon = 2024-01-01",
        "model = [[1]]",
        "effect = 3",
        "disease = [{ a = 1 }]",
    ],
)
def test_a_value_of_the_wrong_type_is_an_option_error(simulated, tmp_path, line):
    (tmp_path / "run.toml").write_text(line)
    with pytest.raises(epidask.OptionError):
        epidask.fit(simulated, config=tmp_path / "run.toml", dry_run=True)
