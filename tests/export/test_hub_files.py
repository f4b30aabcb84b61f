"""Files that a forecast hub would take."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import tensor_of, waves

import epidask
from epidask.export.hub_categories import CATEGORIES
from epidask.export.tables import write_table

OF_OUTPUT = ("output_type", "output_type_id", "value")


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
        task("share", {"target_units": "proportion"}, {}),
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


def write_rules(tmp_path, tasks, **of_round):
    rounds = [{"model_tasks": tasks, **of_round}]
    (tmp_path / "tasks.json").write_text(json.dumps({"rounds": rounds}))
    return tmp_path / "tasks.json"


def test_a_round_that_goes_by_the_day_of_submission(tmp_path, client):
    rate = task("ILI", {"target_units": "cases per 100,000 population"}, {}, ["AT", "BE"])
    rate["task_ids"] |= {
        "origin_date": {"optional": ["2024-10-09", "2024-10-16", "2024-10-23"]},
        "horizon": {"optional": [-1, 0, 1, 2, 3, 4]},
        "target_end_date": {},
    }
    tensor = tensor_of(waves(2, 40) / 7, "2024-01-07", "7D", locations=["AT", "BE"])
    tensor.cases.attrs["measure"] = "rate"
    result = epidask.fit(tensor, models="ensemble", client=client)
    rules = write_rules(tmp_path, [rate], round_id="origin_date")
    rows = pd.read_csv(
        epidask.collect(result, tmp_path / "x.csv", hub_target="ILI", hub_tasks=rules)
    )
    assert "reference_date" not in rows
    assert rows.iloc[0][["origin_date", "horizon", "target_end_date"]].tolist() == [
        "2024-10-16",
        1,
        "2024-10-13",
    ]


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_counts_their_change_and_a_proportion_share_one_file(tmp_path, client, suffix):
    change = task("change", {"target_units": "rate per 100,000 population"}, {})
    change["output_type"] = {
        "pmf": {"output_type_id": {"required": CATEGORIES}, "value": {"maximum": 1}}
    }
    shares = task("share", {"target_units": "proportion"}, {})
    rules = write_rules(tmp_path, [task("count", {"target_units": "count"}, {}), change, shares])
    rising = np.round([200 * 1.3 ** np.arange(-29, 1) + 3, np.full(30, 3)])
    counts = tensor_of(rising, "2024-06-01", "7D", locations=["01", "02"])
    counts["population"] = ("location", [5e5, 5e5])
    percent = tensor_of(
        [[2.0] * 30, [6.0] * 30],
        "2024-06-01",
        "7D",
        locations=["01", "02"],
        denominator=[[300] * 30, [100] * 30],
    )
    percent.cases.attrs["measure"] = "percent"
    file = tmp_path / f"hub{suffix}"
    for tensor, targets in ((counts, ["count", "change"]), (percent, "share")):
        result = epidask.fit(tensor, models="ensemble", client=client)
        epidask.collect(result, file, hub_target=targets, hub_tasks=rules, append=file.exists())
    rows = pd.read_csv(file, dtype={"location": str}) if suffix == ".csv" else pd.read_parquet(file)
    value = rows.query("horizon == 0").set_index(["target", "location", "output_type_id"]).value
    assert value["share", "US", "0.5"] == pytest.approx(0.03, rel=0.05)
    assert value["count", "02", "0.5"] == 3
    np.testing.assert_allclose(value["change"].groupby("location").sum(), 1)
    assert value["change", "01", "large_increase"] > 0.7
    assert value["change", "02", "stable"] > 0.95


@pytest.fixture(scope="module")
def weekly(client):
    """Its last report is of 2024-10-05."""
    tensor = tensor_of(waves(2, 40), "2024-01-06", "7D", locations=["01", "02"])
    return epidask.fit(tensor, models="ensemble", client=client)


def by_origin(result, tmp_path, dates, outputs=None, name="x.csv", **task_ids):
    """The rows for a hub whose rounds go by `origin_date`, as in the hubverse's simple example."""
    counts = task("count", {"target_units": "count"}, {}, ["01", "02"])
    counts["task_ids"] |= {
        "origin_date": {"optional": dates},
        "horizon": {"optional": [*range(-6, 15)]},
    }
    counts["task_ids"] = {
        key: rule for key, rule in (counts["task_ids"] | task_ids).items() if rule is not None
    }
    counts["target_metadata"][0]["target_id"] = "count"
    counts["output_type"] |= outputs or {}
    rules = write_rules(tmp_path, [counts], round_id="origin_date")
    file = epidask.collect(result, tmp_path / name, hub_target="count", hub_tasks=rules)
    return (pd.read_csv if name.endswith("csv") else pd.read_parquet)(file)


@pytest.mark.parametrize("column", ["target_date", "target_end_date"])
@pytest.mark.parametrize("dates", [["2024-09-28", "2024-10-05", "2024-10-12"], ["2024-10-12"]])
def test_the_target_date_is_the_origin_plus_the_horizon(weekly, tmp_path, column, dates):
    rows = by_origin(weekly, tmp_path, dates, **{column: {}})
    assert set(rows) == {"origin_date", "target", "horizon", column, "location", *OF_OUTPUT}
    later = pd.to_datetime(rows.origin_date) + pd.to_timedelta(7 * rows.horizon, "D")
    assert (later == pd.to_datetime(rows[column])).all()
    assert rows[column].min() == "2024-10-12"
    assert set(rows.origin_date) == {dates[-2:][0]}


def test_a_file_has_exactly_the_hubs_columns(weekly, tmp_path):
    rows = by_origin(weekly, tmp_path, ["2024-10-05"], target=None, age={"required": ["0-130"]})
    assert set(rows) == {"origin_date", "horizon", "location", "age", *OF_OUTPUT}
    assert set(rows.age) == {"0-130"}
    with pytest.raises(epidask.OptionError, match="has the column 'age', with 'old', 'young'"):
        by_origin(weekly, tmp_path, ["2024-10-05"], age={"optional": ["old", "young"]})


@pytest.mark.parametrize("name", ["x.csv", "x.parquet"])
@pytest.mark.parametrize(
    "required", [{"is_required": True}, {"output_type_id": {"required": ["NA"]}}]
)
def test_required_points_are_given_and_other_required_types_refused(
    weekly, tmp_path, required, name
):
    points = dict.fromkeys(["mean", "median"], required | {"value": {"type": "double"}})
    rows = by_origin(weekly, tmp_path, ["2024-10-05"], points, name)
    of_type = dict(list(rows.groupby("output_type")))
    assert of_type["mean"].output_type_id.isna().all()
    np.testing.assert_array_equal(
        of_type["median"].value, weekly["ensemble/forecast"].values.ravel()
    )
    quartiles = of_type["quantile"].value.values.reshape(-1, 3)
    assert (of_type["mean"].value.between(quartiles[:, 0], quartiles[:, 2])).all()
    with pytest.raises(epidask.OptionError, match="requires the output type 'cdf'"):
        by_origin(weekly, tmp_path, ["2024-10-05"], {"cdf": {"is_required": True}})


def test_a_columns_name_is_no_formula(tmp_path):
    write_table([pa.table({"=1+1": ["@x"]})], tmp_path / "t.csv", "csv")
    assert (tmp_path / "t.csv").read_text().split() == ["'=1+1", "'@x"]
