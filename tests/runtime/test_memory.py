"""Workers near their memory limit finish, or the run stops with the cause."""

import dask.config
import pytest
from distributed import Client, LocalCluster
from support import nearly_full

import epidask
from epidask.runtime import cluster


def test_our_own_workers_never_pause(simulated, monkeypatch):
    def crowded(*arguments, **settings):
        client = Client(*arguments, **settings)
        client.run(nearly_full)
        return client

    monkeypatch.setattr(cluster, "Client", crowded)
    tree = epidask.fit(simulated, models="epicast", workers=1)
    assert epidask.status(tree)["state"] == "complete"


def test_someone_else_s_paused_workers_are_named(simulated, monkeypatch):
    monkeypatch.setattr("epidask.runtime.watch._PAUSED_SECONDS", 2)
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        dask.config.set({"distributed.worker.memory.pause": 0.8}),
        LocalCluster(n_workers=1, **settings) as theirs,
        Client(theirs, set_as_default=False) as client,
    ):
        client.run(nearly_full)
        with pytest.raises(epidask.ClusterError, match="paused the workers for lack of memory"):
            epidask.fit(simulated, models="epicast", client=client)
