import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from pathlib import Path

import pytest
from distributed import Client

import epidask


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
    settings = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with Client(
        processes=False, protocol="tcp://", host="127.0.0.1", set_as_default=False, **settings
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
