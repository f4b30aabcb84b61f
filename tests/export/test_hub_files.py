"""Files that a forecast hub would take."""

import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from support import tensor_of, waves

import epidask


def task(target, about, value, locations=("US", "01", "02")):
    return {
        "task_ids": {"target": {"optional": [target]}, "location": {"optional": list(locations)}},
        "output_type": {
            "quantile": {
                "output_type_id": {"required": [0.25, 0.5, 0.75]},
                "value": {"type": "double", **value},
            }
        },
        "target_metadata": [{"is_step_ahead": True, "time_unit": "week", **about}],
    }


@pytest.fixture
def hub(tmp_path, client):
    tasks = [
        task("count", {"target_units": "count"}, {}),
        task("share", {"target_units": "proportion"}, {"maximum": 1}),
        task("highest", {"is_step_ahead": False}, {}),
        task("by day", {"time_unit": "day"}, {}),
    ]
    (tmp_path / "tasks.json").write_text(json.dumps({"rounds": [{"model_tasks": tasks}]}))

    def collect(target, scale=1, name="hub.parquet", **options):
        tensor = tensor_of(waves(2, 40) * scale, "2024-01-06", "7D", locations=["01", "02"])
        result = epidask.fit(tensor, models="ensemble", client=client, **options)
        return epidask.collect(
            result, tmp_path / name, hub_target=target, hub_tasks=tmp_path / "tasks.json"
        )

    return collect


def test_counts_are_whole_and_the_nation_is_included(hub):
    table = pq.read_table(hub("count"))
    assert [
        str(table.schema.field(name).type) for name in ("output_type_id", "location", "value")
    ] == ["double", "string", "double"]
    rows = table.to_pandas().pivot(
        index=["horizon", "output_type_id"], columns="location", values="value"
    )
    assert (rows % 1 == 0).all(axis=None)
    medians = rows.xs(0.5, level=1)
    np.testing.assert_allclose(medians["US"], medians["01"] + medians["02"], atol=2)


@pytest.mark.parametrize(
    ("target", "settings", "reason"),
    [
        ("count", {"locations": "01"}, "does not have all"),
        ("share", {"scale": 1e-5}, "do not add up"),
    ],
)
def test_a_sum_that_is_not_the_nation_s_is_left_out(hub, target, settings, reason):
    with pytest.warns(epidask.EpidaskWarning, match=f"no rows for US.*{reason}"):
        rows = pd.read_parquet(hub(target, **settings))
    assert "US" not in set(rows.location)
    assert rows.value.min() > 0


@pytest.mark.parametrize(
    ("target", "scale", "reason"),
    [
        ("share", 1, "at most 1"),
        ("highest", 1, "not a value some steps ahead"),
        ("by day", 1, "by the day"),
        ("count", 1e-5, "not whole numbers"),
    ],
)
def test_a_target_that_the_forecast_is_not_is_refused(hub, target, scale, reason):
    with pytest.raises(epidask.OptionError, match=reason):
        hub(target, scale)


def test_a_file_named_for_another_date_gives_a_warning(hub):
    with pytest.warns(epidask.EpidaskWarning, match="named for 2024-10-05.*is 2024-10-12"):
        hub("count", name="2024-10-05-team-model.csv")
