"""Tasks that go to the cluster several to a call."""

import pytest
from support import assert_same_results

import epidask
from epidask.runtime import runner
from epidask.runtime.dispatch import Dispatch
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
