"""Quantile forecasts as hubverse model output. The hub's horizon 0 is the first step ahead."""

import json
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from epidask.catalog.registry import best_first
from epidask.errors import EpidaskWarning, OptionError
from epidask.readers.options import listed
from epidask.timeaxis import TimeAxis

_FLUSIGHT_TARGET = "wk inc flu hosp"
_SCHEMA = pa.schema([
    ("reference_date", pa.date32()), ("target", pa.string()), ("horizon", pa.int32()),
    ("target_end_date", pa.date32()), ("location", pa.string()), ("output_type", pa.string()),
    ("output_type_id", pa.string()), ("value", pa.float64()),
])  # fmt: skip


def _allowed(task_id: Mapping[str, Any]) -> set[str]:
    return {str(value) for kind in ("required", "optional") for value in task_id.get(kind) or ()}


def _held_to_rules(rows: pd.DataFrame, target: str, path: Path) -> pd.DataFrame:
    try:
        tasks = [
            task for each in json.loads(path.read_text())["rounds"] for task in each["model_tasks"]
        ]
        by_target = {
            name: task
            for task in tasks
            if "quantile" in task["output_type"]
            for name in _allowed(task["task_ids"]["target"])
        }
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise OptionError(
            f"{path}: this is not a hub's tasks.json ({error}). Check --hub-tasks."
        ) from None
    if target not in by_target:
        raise OptionError(
            f"{path} has no quantile target {target!r}. Give --hub-target one of "
            f"{listed(by_target)}."
        )
    rules = by_target[target]["task_ids"] | {
        "output_type_id": by_target[target]["output_type"]["quantile"]["output_type_id"]
    }
    for column, rule in rules.items():
        if not (allowed := _allowed(rule)):
            continue
        given = rows[column].astype(str) if column in rows else pd.Series("", rows.index)
        kept = given.isin(allowed)
        if not kept.any() or {*map(str, rule.get("required") or ())} - {*given}:
            raise OptionError(
                f"{path} wants {column} from {listed(sorted(allowed), 5)}, not "
                f"{listed(given.unique(), 5)}. Check the fit's data and --until."
            )
        if not kept.all():
            warnings.warn(
                f"left out, as {path} does not allow them: {column} "
                f"{listed(given[~kept].unique())}",
                EpidaskWarning,
                stacklevel=4,
            )
        rows = rows[kept]
    return rows


def model_output(
    groups: Mapping[str, xr.Dataset],
    attrs: Mapping[Any, Any],
    target: str | None,
    tasks: Path | None,
) -> Any:
    """The best forecasting model among `groups`, as an Arrow table."""
    data = next((groups[name] for name in best_first(groups)), None)
    if data is None or data.sizes["disease"] != 1:
        raise OptionError(
            "Hubverse output needs a fit of one disease (--disease) with ensemble, epicast "
            "or funnel."
        )
    fitted = json.loads(attrs["options"])["target"]
    if target is None and (str(data["disease"].item()), attrs["frequency"], fitted) != (
        "influenza",
        "weekly",
        "cases",
    ):
        raise OptionError("The hub's name for the target is not known. Give it with --hub-target.")
    quantiles = data["forecast_quantiles"].values[0]
    location, horizon, level = np.nonzero(~np.isnan(quantiles))
    if not location.size:
        raise OptionError("The result has no forecasts. `epidask status` says why.")
    axis = TimeAxis(data["origin"].values[0].astype("M8[D]"), 1, attrs["frequency"])
    rows = pd.DataFrame({
        "reference_date": axis.date_of(horizon * 0 + 1).astype(object),
        "target": target or _FLUSIGHT_TARGET,
        "horizon": horizon,
        "target_end_date": axis.date_of(horizon + 1).astype(object),
        "location": np.array(data["location"].values.tolist(), object)[location],
        "output_type": "quantile",
        "output_type_id": [f"{each:g}" for each in data["quantile"].values[level]],
        "value": quantiles[location, horizon, level],
    })  # fmt: skip
    if tasks is not None:
        rows = _held_to_rules(rows, target or _FLUSIGHT_TARGET, tasks)
    return pa.Table.from_pandas(rows, _SCHEMA, preserve_index=False).replace_schema_metadata()
