"""What a hub's tasks.json says of one target."""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pyarrow as pa

from epidask.errors import OptionError
from epidask.export.hub_categories import CATEGORIES
from epidask.timeaxis import TimeAxis
from epidask.wording import listed

_TYPES = {"character": pa.string(), "double": pa.float64(), "integer": pa.int32()}
TARGET_DATES = ("target_end_date", "target_date")
# A round may lie so many steps after the last report, as a weekly round on daily data does.
_LATEST_ROUND = 8
POINTS = ("mean", "median")
_ROUND_COLUMNS = ("reference_date", "origin_date", "forecast_date")


def allowed(rule: Mapping[str, Any]) -> list[Any]:
    return [value for kind in ("required", "optional") for value in rule.get(kind) or ()]


@dataclass(frozen=True)
class Rules:
    path: Path
    columns: Mapping[str, Mapping[str, Any]]
    """The required and optional values of each."""
    value: Mapping[str, Any]
    """The type, minimum and maximum of the column `value`."""
    about: Mapping[str, Any]
    """The target's metadata."""
    types: Mapping[str, Any]
    """The types of the columns whose type depends on the hub."""
    output_type: str = "quantile"
    round_column: str = "reference_date"
    file_columns: Sequence[str] = ()
    """The task ids of all the round's tasks, which a file must have, if one is its date."""
    points: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """The rules for the value of each point forecast that is to be given."""

    @property
    def kind(self) -> str | None:
        """Return 'count', 'proportion', 'percent' or 'rate', if the hub says."""
        units = str(self.about.get("target_units", "")).lower()
        if self.counts or self.output_type == "pmf":
            return "count"
        named = {"proportion": "proportion", "percent": "percent", "%": "percent", "per ": "rate"}
        return next((kind for word, kind in named.items() if word in units), None)

    def round_after(self, axis: TimeAxis, named: str | None) -> tuple[str, int]:
        """Return the round of a forecast from the start of `axis`, and its first step's horizon.

        A target's date is the round's plus the horizon. The round is that which the file is `named`
        for, or else a `reference_date` one step after the last report, or an origin at it. A round
        that goes by the day of submission, as RespiCast's does, counts from the last report.
        """
        listed_dates = sorted(map(str, allowed(self.columns.get(self.round_column, {}))))
        steps = {str(axis.date_of(step)): step for step in range(_LATEST_ROUND)}
        origin, first, second = list(steps)[:3]
        usual = first if self.round_column == "reference_date" else origin
        candidates = [named, usual, *([] if usual == first else steps)]
        on_steps = [each for each in candidates if each in steps and each in listed_dates]
        between = [each for each in listed_dates if first < each < second and usual != first]
        if between and not set(listed_dates) & set(steps):
            return between[0], 1
        chosen = str(next(iter(on_steps), usual))
        return chosen, 1 - steps[chosen]

    @property
    def counts(self) -> bool:
        return self.value.get("type") == "integer" or self.about.get("target_units") == "count"


def _widest(kinds: Iterable[str]) -> Any:
    """Return the type that holds values of all these kinds.

    A hub's files are read as one table, so a column's type must suit all of its tasks.
    """
    present = set(kinds)
    return next((_TYPES[kind] for kind in _TYPES if kind in present), pa.string())


def _kinds(rule: Mapping[str, Any]) -> list[str]:
    return [
        {int: "integer", float: "double"}.get(type(each), "character")
        for each in allowed(rule)
        if each not in (None, "NA")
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
    """Return the fullest output type that epidask can give, or nothing."""
    offered = task["output_type"]
    categories = allowed(offered.get("pmf", {}).get("output_type_id", {}))
    if "quantile" not in offered and set(categories) == set(CATEGORIES):
        return "pmf"
    return next((each for each in ("quantile", *POINTS) if each in offered), "")


def _is_required(output: Mapping[str, Any]) -> bool:
    """Return whether an output type must be given. Before schema 4, its required ids say so."""
    by_ids = (output.get("output_type_id") or {}).get("required")
    return bool(
        output.get(
            "is_required", output.get("output_type_id_params", {}).get("is_required", by_ids)
        )
    )


def _targets(task: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    """Return the values of the task ids that stand for each of a task's targets, by its name."""
    if "target" in task["task_ids"]:
        return {name: {"target": name} for name in allowed(task["task_ids"]["target"])}
    return {each["target_id"]: each.get("target_keys") or {} for each in task["target_metadata"]}


def _rules(path: Path, config: Mapping[str, Any], target: str, dates: Collection[str]) -> Rules:
    offered = [
        (name, round_, task)
        for round_ in config["rounds"]
        for task in round_["model_tasks"]
        if _output_type(task)
        for name in _targets(task)
    ]

    def has_date(found: tuple[str, Any, Any]) -> bool:
        own = (allowed(found[2]["task_ids"].get(each, {})) for each in _ROUND_COLUMNS)
        return any(set(each) & set(dates) for each in own)

    if not (found := [each for each in offered if each[0] == target]):
        raise OptionError(
            f"{path} has no target {target!r} of quantiles, points or change. Give --hub-target "
            f"one of {listed(dict.fromkeys(name for name, _, _ in offered))}."
        )
    _, round_, task = max(found, key=has_date)
    outputs, output_type = task["output_type"], _output_type(task)
    required = {name for name, each in outputs.items() if _is_required(each)}
    if others := required - {output_type, *POINTS}:
        raise OptionError(
            f"{path} requires the output type {listed(others)} for {target!r}, which epidask "
            "cannot give. Choose another --hub-target."
        )
    keys = _targets(task)[target]
    about = [
        each
        for each in task.get("target_metadata") or ()
        if (each.get("target_keys") or keys).items() >= keys.items()
    ]
    columns = task["task_ids"] | {name: {"required": [value]} for name, value in keys.items()}
    rounds = [each for each in (round_.get("round_id"), *_ROUND_COLUMNS) if each in columns]
    every = [name for each in round_["model_tasks"] for name in each["task_ids"]]
    return Rules(
        path,
        columns | {"output_type_id": outputs[output_type].get("output_type_id") or {}},
        outputs[output_type].get("value", {}),
        about[0] if about else {},
        _types(config, [task for each in config["rounds"] for task in each["model_tasks"]]),
        output_type,
        next(iter(rounds), "reference_date"),
        list(dict.fromkeys(every)) if rounds else (),
        {
            name: outputs[name].get("value", {})
            for name in POINTS
            if name in {*required, output_type}
        },
    )


def read_rules(path: Path, target: str, dates: Collection[str]) -> Rules:
    """Return a target's rules, if possible from a round that has one of the `dates`."""
    try:
        return _rules(path, json.loads(path.read_text(encoding="utf-8")), target, dates)
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise OptionError(
            f"{path}: this is not a hub's tasks.json ({error}). Check --hub-tasks."
        ) from None
