import json
import subprocess
import sys

import pytest
from support import cli, tensor_of, waves
from typer.main import get_command

import epidask
from epidask.cli.main import app
from epidask.models.epicast import tasks as epicast


def test_every_command_s_help_has_an_example():
    for name, command in get_command(app).commands.items():
        assert f"Example: epidask {name} " in command.help


def test_help_loads_no_heavy_library():
    code = (
        "import sys, epidask.cli.main; print({'numpy', 'dask', 'xarray', 'numba'} & "
        "set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
    assert cli("--version").stdout.strip() == f"epidask {epidask.__version__}"


def test_bad_input_exits_with_2_and_a_remedy(tmp_path):
    (tmp_path / "a.csv").write_text("date,cases\n01/02/2020,1\n01/03/2020,2\n")
    done = cli("fit", tmp_path / "a.csv", "-o", tmp_path / "f.zarr")
    assert (done.returncode, done.stdout) == (2, "")
    assert all(
        part in done.stderr for part in ("a.csv, line 2", "epidask fit", "f.zarr --date-order dmy")
    )


def test_failed_tasks_exit_with_1(tmp_path, client, monkeypatch, capsys):
    epidask.ingest(tensor_of(waves(2, 40)), tmp_path / "t.zarr")
    monkeypatch.setattr(epicast, "_pool", lambda *_, **__: 1 / 0)
    monkeypatch.setattr(
        "epidask.api.fit.Where", lambda *_: epidask.runtime.connection.Where(client)
    )
    with pytest.raises(SystemExit) as stop:
        app(["fit", str(tmp_path / "t.zarr"), "-o", str(tmp_path / "f.zarr")])
    assert stop.value.code == 1
    assert "funnel: 2 done" in capsys.readouterr().out
    state = json.loads(cli("status", tmp_path / "f.zarr", "--json").stdout)
    assert state["models"]["epicast"]["reasons"][0]["reason"].startswith("ZeroDivisionError")


def test_a_script_needs_no_main_guard(simulated, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        f"import epidask\nprint(list(epidask.fit({str(simulated)!r}, models='epicast', "
        "workers=1).children))"
    )
    assert (
        subprocess.check_output([sys.executable, script], text=True, timeout=200).strip()
        == "['epicast']"
    )


def test_a_signal_that_comes_in_a_finaliser_still_stops_the_run():
    code = """
import signal, time
from epidask.cli import main
class Doomed:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)
main.app = lambda **_: bool(Doomed()) and time.sleep(20)
main.main()
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr[:8]) == (130, "Stopped.")
