import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import glob
import re
import shlex
from pathlib import Path

import pytest
from distributed import Client
from hypothesis import settings
from printed import lines_agree

import epidask
from epidask.cli.main import app
from epidask.runtime import cluster
from epidask.runtime.connection import Where

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """Real files by pattern."""
    folder = os.environ.get("EPIDASK_DATA")
    if not folder:
        pytest.skip("EPIDASK_DATA does not name the folder of real data")
    return lambda pattern: sorted(Path(folder).glob(pattern))


@pytest.fixture(scope="session")
def client():
    """Threads in this process: no start-up time, and monkeypatches reach the tasks."""
    sizes = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with Client(
        processes=False, protocol="tcp://", host="127.0.0.1", set_as_default=False, **sizes
    ) as made:
        yield made


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    path = tmp_path_factory.mktemp("simulated") / "tensor.zarr"
    epidask.simulate(path, diseases=2, locations=5, steps=520, seed=1)
    return path


@pytest.fixture(scope="session")
def fitted(simulated, client):
    path = simulated.with_name("fit.zarr")
    epidask.fit(simulated, path, models=["funnel", "epicast", "ensemble"], client=client)
    return path


@pytest.fixture
def run_examples(data, client, tmp_path, monkeypatch, capsys):
    """Runs a page's `sh` and `python` blocks in order, in a folder that holds the real files.

    Its `text` blocks must then have been printed. Figures may differ a little, by processor.
    """
    for file in data("*/*"):
        (tmp_path / file.name).symlink_to(file)
    monkeypatch.chdir(tmp_path)
    connect = cluster.connect
    monkeypatch.setattr(cluster, "connect", lambda _, *rest: connect(Where(client), *rest))

    def run(page):
        text = (Path(__file__).parents[1] / page).read_text(encoding="utf-8")
        blocks = re.findall(r"^```(sh|python|toml)\n(.*?)^```", text, re.M | re.S)
        names = {}
        assert blocks
        for language, code in blocks:
            if language == "python":
                exec(code, names)
                continue
            if language == "toml":
                # The page has just named the file.
                Path(re.findall(r"\w+\.toml", text[: text.index(code)])[-1]).write_text(code)
                continue
            for line in code.replace("\\\n", "").splitlines():
                program, *words = shlex.split(line, comments=True)
                assert program == "epidask"
                words = [
                    each
                    for word in words
                    for each in (sorted(glob.glob(word)) if "*" in word else [word])
                ]
                assert not app(words, standalone_mode=False), line
        printed = capsys.readouterr().out.splitlines()
        for shown in re.findall(r"^```text\n(.*?)^```", text, re.M | re.S):
            for line in shown.splitlines():
                assert any(lines_agree(line, each) for each in printed), "\n".join([line, *printed])

    return run


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        light = {"readers", "models", "forecasting", "numerics", "grouping"} & set(
            item.path.parts[-3:-1]
        )
        if light and not {"client", "data"} & set(item.fixturenames):
            item.add_marker("quick")
