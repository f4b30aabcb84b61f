import pytest
from support import cli

import epidask

PROFILE = """jobqueue:
  slurm: {cores: 4, processes: 4, memory: %s, walltime: "%s"}
"""


def test_a_dry_run_writes_nothing_and_foretells_the_result(simulated, fitted, tmp_path):
    models = ["funnel", "epicast", "ensemble"]
    found = epidask.fit(simulated, tmp_path / "fit.zarr", models=models, dry_run=True)
    assert list(tmp_path.iterdir()) == []
    sizes = [each.stat().st_size for each in fitted.rglob("*") if each.is_file()]
    assert len(sizes) / 2 < found["result_files"] < 2 * len(sizes)
    tree = epidask.open_result(fitted)
    assert found["tasks"] == sum(tree[name].sizes["task"] for name in models)
    said = cli("fit", simulated, "-o", tmp_path / "fit.zarr", "--dry-run").stdout
    assert "core-hours" in said
    assert "would help" in said


@pytest.mark.parametrize(
    ("memory", "walltime", "remedy"),
    [("400MB", "01:00:00", "Raise `memory`"), ("8GB", "00:00:01", "Raise `walltime`")],
)
def test_a_profile_that_cannot_do_is_warned_of(tmp_path, memory, walltime, remedy):
    tensor = tmp_path / "tensor.zarr"
    epidask.simulate(tensor, diseases=8, locations=60, steps=2000)
    (tmp_path / "slurm.yaml").write_text(PROFILE % (memory, walltime))
    with pytest.warns(epidask.EpidaskWarning, match=remedy):
        epidask.submit(
            tensor, tmp_path / "fit.zarr", cluster=tmp_path / "slurm.yaml", workers=1, dry_run=True
        )
