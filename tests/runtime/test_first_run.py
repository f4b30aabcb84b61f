"""The first fit on a machine, which compiles kernels beside its other work."""

import subprocess
import sys

from epidask.models.funnel import declaration
from epidask.numerics import jit
from epidask.runtime import compiling
from epidask.runtime.plan import Ready
from epidask.runtime.task import Task


def test_funnel_s_example_compiles_all_that_a_fit_needs(simulated, tmp_path, monkeypatch):
    monkeypatch.setenv("EPIDASK_CACHE", str(tmp_path / "cache"))

    def compiled_by(*command):
        subprocess.run([sys.executable, "-m", *command], check=True, capture_output=True)
        return {each.name for each in tmp_path.glob("cache/**/*.nbc")}

    ahead = compiled_by(*declaration.MODEL.compilers)
    fit = "fit", simulated, "-o", tmp_path / "fit.zarr", "--model", "funnel"
    assert ahead
    assert {
        each for each in compiled_by("epidask", *fit) - ahead if "load_numba" not in each
    } == set()


def test_programs_compile_only_on_spare_cores_and_end_with_the_run(tmp_path, monkeypatch):
    for name in ("one", "two", "three"):
        (tmp_path / f"{name}.py").write_text("import time; time.sleep(60)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr(jit, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(compiling, "CPU_COUNT", 3)
    with compiling.ahead(["one"]), compiling.ahead(["one", "two", "three"]) as running:
        processes = list(compiling._running.values())
        assert running == {"one", "two"}
        assert [each.poll() for each in processes] == [None, None]
    assert None not in [each.poll() for each in processes]
    assert not compiling._running


def test_a_postponed_model_waits_for_the_others_whatever_its_priority():
    ready = Ready()
    ready.append(Task("funnel", "global", 0, 0, print, priority=2))
    ready.append(Task("alarms", "forecast", 0, 0, print))
    ready.postpone({"funnel"})
    ready.append(Task("funnel", "sum", 1, 0, print, priority=3))
    ready.append(Task("ensemble", "forecast", 0, 0, print, priority=1))
    order = [ready.pop().title for _ in range(4)]
    assert order == [
        "ensemble forecast/0/0",
        "alarms forecast/0/0",
        "funnel sum/1/0",
        "funnel global/0/0",
    ]
