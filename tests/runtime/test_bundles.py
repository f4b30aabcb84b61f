"""Tasks that go to the cluster several to a call."""

import os
from functools import partial

import pytest
from support import assert_same_results

import epidask
from epidask.runtime import cluster, runner
from epidask.runtime.dispatch import Dispatch
from epidask.runtime.plan import Plan
from epidask.runtime.task import WorkersDied


@pytest.mark.parametrize("dying", [False, True])
def test_bundles_give_the_same_result_though_one_dies(client, tmp_path, monkeypatch, dying):
    tensor = epidask.simulate(diseases=8, locations=3, steps=110)
    epidask.fit(tensor, tmp_path / "singly.zarr", models="alarms", client=client)
    monkeypatch.setattr(runner, "_LEAST_CALLS", 2)
    outcomes = Dispatch.outcomes
    bundles = []

    def watched(*arguments):
        found = outcomes(*arguments)
        for name, records in found.items():
            if len(records) > 1:
                bundles.append(name)
                found[name] = WorkersDied() if dying else records
        return found

    monkeypatch.setattr(Dispatch, "outcomes", watched)
    epidask.fit(tensor, tmp_path / "bundled.zarr", models="alarms", client=client)
    assert bundles
    assert_same_results(tmp_path / "singly.zarr", tmp_path / "bundled.zarr")


def test_only_the_task_that_kills_its_workers_fails(tmp_path, monkeypatch):
    """One real worker, so that every call waits where the guilty one runs."""
    tensor = epidask.simulate(diseases=3, locations=2, steps=110)
    call = Plan.call

    def with_a_killer(plan, task):
        is_guilty = task.disease == 1 and task.answers_for
        return partial(os._exit, 1) if is_guilty else call(plan, task)

    monkeypatch.setattr(Plan, "call", with_a_killer)
    monkeypatch.setattr(runner, "_LEAST_CALLS", 3)
    monkeypatch.setitem(cluster.CONFIG, "distributed.scheduler.allowed-failures", 0)
    with pytest.warns(epidask.EpidaskWarning, match="workers died"):
        result = epidask.fit(tensor, tmp_path / "f.zarr", models="alarms", workers=1)
    has_failed = (result["alarms/status"] == "failed").any("location")
    assert has_failed.values.tolist() == [False, True, False]
