"""What a hub's tasks.json says of one quantile target."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from epidask.errors import OptionError
from epidask.export.hub_categories import CATEGORIES
from epidask.wording import listed

_TYPES = {"character": pa.string(), "double": pa.float64(), "integer": pa.int32()}


def allowed(rule: Mapping[str, Any]) -> list[Any]:
    return [value for kind in ("required", "optional") for value in rule.get(kind) or ()]


@dataclass(frozen=True)
class Rules:
    path: Path
    columns: Mapping[str, Mapping[str, Any]]
    """The required and optional values of each."""
    value: Mapping[str, Any]
    """Its type, minimum and maximum."""
    about: Mapping[str, Any]
    """The target's metadata."""
    types: Mapping[str, Any]
    """Of the columns whose type depends on the hub."""
    output_type: str = "quantile"
    round_column: str = "reference_date"

    @property
    def kind(self) -> str | None:
        """'count', 'proportion', 'percent' or 'rate', if the hub says."""
        units = str(self.about.get("target_units", "")).lower()
        if self.counts or self.output_type == "pmf":
            return "count"
        named = {"proportion": "proportion", "percent": "percent", "%": "percent", "per ": "rate"}
        return next((kind for word, kind in named.items() if word in units), None)

    def round_after(self, origin: np.datetime64, first_target: np.datetime64) -> tuple[str, int]:
        """The round that a forecast from `origin` is for, and the horizon of its first step.

        A `reference_date` is the first target's date, at horizon 0. A round that goes by the day of
        submission, as RespiCast's does, counts from the last report, and follows that date.
        """
        dates = sorted(allowed(self.columns.get(self.round_column, {})))
        if self.round_column == "reference_date":
            return str(first_target), 0
        within = [
            each
            for each in dates
            if first_target <= np.datetime64(each) < 2 * (first_target - origin) + origin
        ]
        return within[0] if within else str(first_target), 1

    @property
    def counts(self) -> bool:
        return self.value.get("type") == "integer" or self.about.get("target_units") == "count"


def _widest(kinds: Iterable[str]) -> Any:
    """A hub's files are read as one table, so a column's type must suit all of its tasks."""
    present = set(kinds)
    return next((_TYPES[kind] for kind in _TYPES if kind in present), pa.string())


def _kinds(rule: Mapping[str, Any]) -> list[str]:
    return [
        {int: "integer", float: "double"}.get(type(each), "character") for each in allowed(rule)
    ]


def _types(config: Mapping[str, Any], tasks: list[Any]) -> dict[str, Any]:
    outputs = [each for task in tasks for each in task["output_type"].values()]
    ids = [kind for each in outputs for kind in _kinds(each.get("output_type_id") or {})]
    ids += [
        each["output_type_id_params"]["type"] for each in outputs if "output_type_id_params" in each
    ]
    return {
        "output_type_id": _TYPES.get(config.get("output_type_id_datatype", "auto")) or _widest(ids),
        "value": _widest(each.get("value", {}).get("type", "double") for each in outputs),
        "location": _widest(
            kind for task in tasks for kind in _kinds(task["task_ids"].get("location", {}))
        ),
    }


def _output_type(task: Mapping[str, Any]) -> str:
    """That which epidask can give, or none."""
    offered = task["output_type"]
    if "quantile" in offered:
        return "quantile"
    categories = allowed(offered.get("pmf", {}).get("output_type_id", {}))
    return "pmf" if set(categories) == set(CATEGORIES) else ""


def read_rules(path: Path, target: str, reference_date: str) -> Rules:
    """Of several rounds with this target, the one that has this date."""
    try:
        config = json.loads(path.read_text(encoding="utf-8"))
        tasks = [task for each in config["rounds"] for task in each["model_tasks"]]
        offered = [
            (name, task)
            for task in tasks
            if _output_type(task)
            for name in allowed(task["task_ids"]["target"])
        ]
        found = [task for name, task in offered if name == target]
        if not found:
            raise OptionError(
                f"{path} has no target of quantiles or of change {target!r}. Give --hub-target "
                "one of "
                f"{listed(dict(offered))}."
            )
        task = max(
            found,
            key=lambda each: reference_date in allowed(each["task_ids"].get("reference_date", {})),
        )
        output = task["output_type"][_output_type(task)]
        (round_id,) = {
            each.get("round_id") for each in config["rounds"] if task in each["model_tasks"]
        }
        about = [
            each
            for each in task.get("target_metadata") or ()
            if (each.get("target_keys") or {}).get("target", target) == target
        ]
        columns = task["task_ids"] | {"output_type_id": output["output_type_id"]}
        return Rules(
            path,
            columns,
            output.get("value", {}),
            about[0] if about else {},
            _types(config, tasks),
            _output_type(task),
            round_id if round_id in columns else "reference_date",
        )
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise OptionError(
            f"{path}: this is not a hub's tasks.json ({error}). Check --hub-tasks."
        ) from None
