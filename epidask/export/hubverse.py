"""Quantile forecasts as hubverse model output."""

import json
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from epidask.engine.reports import outcomes_for
from epidask.errors import EpidaskWarning, OptionError
from epidask.export.hub_categories import CATEGORIES, chances
from epidask.export.hub_rules import POINTS, TARGET_DATES, Rules, allowed, read_rules
from epidask.forecasting.quantiles import MEDIAN, SHARES_IN_MEAN
from epidask.measure import Measure
from epidask.models.registry import best_first
from epidask.numerics.arrays import Array
from epidask.presentation.findings import parts_of
from epidask.timeaxis import TimeAxis
from epidask.wording import listed

_FLUSIGHT_TARGET = "wk inc flu hosp"
_TYPES = {
    "reference_date": pa.date32(), "target": pa.string(), "horizon": pa.int32(),
    "target_end_date": pa.date32(), "target_date": pa.date32(),
    "location": pa.string(), "output_type": pa.string(),
    "output_type_id": pa.string(), "value": pa.float64(),
}  # fmt: skip
_TIME_UNITS = {"day": "daily", "week": "weekly", "month": "monthly"}

# From the fit's kind of value to the target's.
_SCALES: dict[tuple[str, str | None], float] = {
    ("percent", "proportion"): 0.01,
    ("proportion", "percent"): 100,
}
# A hub's nation is its one location that is not numbered, like US among the states' codes.
_NUMBERED = re.compile(r"\d+")


def _warn(text: str) -> None:
    warnings.warn(text, EpidaskWarning, stacklevel=5)


def _held_to_rules(rows: pd.DataFrame, rules: Rules) -> pd.DataFrame:
    for column, rule in rules.columns.items():
        if not (values := {*map(str, allowed(rule))}):
            continue
        # A point forecast has no id.
        is_point = rows["output_type"].isin(POINTS) & (column == "output_type_id")
        if is_point.all():
            continue
        given = rows[column].astype(str) if column in rows else pd.Series("", rows.index)
        kept = given.isin(values) | is_point
        if not kept.any() or {*map(str, rule.get("required") or ())} - {*given}:
            raise OptionError(
                f"{rules.path} wants {column} from {listed(sorted(values), 5)}, not "
                f"{listed(given.unique(), 5)}. Check the fit's data and --until."
            )
        # A hub may ask for fewer levels than are stored.
        if not kept.all() and column != "output_type_id":
            _warn(
                f"left out, as {rules.path} does not allow them: {column} "
                f"{listed(given[~kept].unique())}"
            )
        rows = rows[kept]
    return rows


def _in_the_hubs_columns(rows: pd.DataFrame, rules: Rules) -> pd.DataFrame:
    """Return the rows with exactly the hub's columns. One that is not ours needs a single value."""
    rows = rows.assign(target_date=rows["target_end_date"])
    for name in (each for each in rules.file_columns if each not in rows):
        rule = rules.columns.get(name, {})
        values = rule.get("required") or allowed(rule)
        if values[1:]:
            raise OptionError(
                f"{rules.path} has the column {name!r}, with {listed(values, 5)}, and a fit does "
                "not say which it is of. Leave out --hub-tasks, and add that column to the file."
            )
        rows[name] = next(iter(values), None)
    for needed, what in ((["location"], "location"), (["horizon", *TARGET_DATES], "step ahead")):
        if not set(needed) & set(rules.file_columns) and rows[needed[0]].nunique() > 1:
            raise OptionError(
                f"{rules.path} has no column for the {what}, and the fit has several. Fit only one."
            )
    of_output = ["output_type", "output_type_id", "value"]
    return rows[[*(each for each in rows if each in rules.file_columns), *of_output]]


def _nation(root: xr.Dataset, data: xr.Dataset, rules: Rules | None, adds_up: bool) -> str | None:
    """Return the label under which the forecast of the total belongs in the file, if it does."""
    names = set(map(str, data["location"].values))
    label = root.attrs.get("total_label")
    wanted = [*map(str, allowed(rules.columns.get("location", {})))] if rules else []
    if len(unnumbered := [each for each in wanted if not _NUMBERED.fullmatch(each)]) == 1:
        label = unnumbered[0] if len(wanted) > 1 else label
    if label is None or label in names:
        return None
    # The source's own total vouches for its parts; otherwise the hub's list of them must.
    if label == root.attrs.get("total_label"):
        complete = not json.loads(root.attrs["options"]).get("locations")
    else:
        complete = set(wanted) - {label} == names
    if not complete:
        reason = "the fit does not have all of its locations"
    elif np.isin(data["status"].values, ["failed", "pending"]).any():
        reason = "some of its locations have failed"
    elif "forecast_total" not in data:
        reason = "this fit has no forecast of the total; the ensemble and EpiCast make one"
    elif not adds_up or data["forecast_total"].isnull().all():
        reason = (
            "these values are not counts, so they do not add up; ingest the source's own total, "
            "or give --denominator"
        )
    else:
        return str(label)
    _warn(f"the file has no rows for {label}: {reason}")
    return None


def _check_target(
    target: str, rules: Rules | None, frequency: str, medians: Array, kind: str
) -> None:
    """Refuse a target that these forecasts are not of.

    Without the hub's rules, the usual words in a target's name are all there is to go by.
    """
    about = rules.about if rules else {}
    words = re.findall("[a-z]+", target.lower())
    most = rules.value.get("maximum", np.inf) if rules else 1 if "prop" in words else np.inf
    if rules and rules.kind == "proportion":
        most = 1
    elif rules and rules.output_type == "pmf":
        most = np.inf
    unit = about.get("time_unit")
    highest = np.nanmax(medians)
    if not about.get("is_step_ahead", "peak" not in words):
        reason = "is not a value some steps ahead"
    elif _TIME_UNITS.get(str(unit), frequency) != frequency:
        reason = f"is by the {unit}, and the fit is {frequency}"
    elif highest > most:
        reason = f"is at most {most:g}, and the forecasts reach {highest:,.4g}"
    elif rules and rules.kind == "count" and kind != "count":
        reason = "is a count, and the fit's data are not whole numbers"
    elif rules and rules.kind not in (None, "count") and kind == "count":
        reason = f"is a {rules.kind}, and the fit's data are counts"
    else:
        return
    raise OptionError(
        f"The target {target!r} {reason}. Fit that target's own data, or give another --hub-target."
    )


def _finished(values: Array, limits: Mapping[str, Any], whole: bool) -> Array:
    inside = np.clip(values, limits.get("minimum", -np.inf), limits.get("maximum", np.inf))
    if moved := int((inside != values).sum()):
        _warn(f"{moved} outer quantiles were beyond the hub's limits, and are set to those")
    return np.round(inside).astype(np.int64) if whole else inside


def _kind(root: xr.Dataset, outcome: str) -> str:
    """Return what the fit's values are.

    A tensor from before measures were stored may hold fractions.
    """
    measure = Measure.of(root[outcome].attrs, outcome)
    if not measure.is_count:
        return "proportion" if measure.ceiling == 1 else measure.kind
    reported = root[outcome].values
    reported = reported[reported > 0]
    return "count" if 2 * (reported % 1 == 0).sum() >= reported.size else "fractions"


def _changes(quantiles: Array, data: xr.Dataset, root: xr.Dataset) -> Array:
    """Return the chances of FluSight's categories.

    A last row beyond the locations' is the nation's.
    """
    if "population" not in root or "screened" not in data:
        raise OptionError(
            "Categories of change are per 100,000 people. Ingest the data with --population, and "
            "fit it again."
        )
    latest = data["screened"].sel(time=data["origin"]).values
    people = root["population"].values
    if len(quantiles) > latest.size:
        parts = parts_of(data)
        latest = np.r_[latest, latest[parts].sum()]
        people = np.r_[people, people[parts].sum()]
    if (
        unknown := data["location"]
        .values[np.isnan(latest + people)[: data.sizes["location"]]]
        .tolist()
    ):
        _warn(
            f"no categories of change for {listed(unknown)}: the latest report or the population "
            "is missing"
        )
    return chances(quantiles, latest, people, data["origin"].values.flat[0])


def _rows_of(
    data: xr.Dataset, root: xr.Dataset, file: Path, target: str, tasks: Path | None
) -> Any:
    frequency = root.attrs["frequency"]
    axis = TimeAxis(data["origin"].values.astype("M8[D]").flat[0], 1, frequency)
    near = [str(axis.date_of(step)) for step in (0, 1)]
    rules = read_rules(tasks, target, near) if tasks else None
    outcome = outcomes_for(json.loads(root.attrs["options"])["target"])[0]
    kind = _kind(root, outcome)
    scale = _SCALES.get((kind, rules.kind if rules else None), 1)
    _check_target(target, rules, frequency, scale * data["forecast"].values, kind)
    values = data["forecast_quantiles"].values
    names = data["location"].values.tolist()
    if nation := _nation(root, data, rules, adds_up=kind != "fractions"):
        values = np.concatenate([values, data["forecast_total_quantiles"].values[None]])
        names.append(nation)
    named = re.match(r"\d{4}-\d\d-\d\d", file.name)
    round_date, first_horizon = (
        rules.round_after(axis, named and named[0]) if rules else (near[1], 0)
    )
    round_column = rules.round_column if rules else "reference_date"
    if named and named[0] != round_date:
        _warn(
            f"{file.name} is named for {named[0]}, but its {round_column} is {round_date}, which "
            "follows the last report; a hub refuses that. Check --until, or rename the file"
        )
    whole = rules.counts if rules and rules.about else kind == "count"

    def rows_of(output_type: str, ids: list[Any], values: Array, limits: Mapping[str, Any]) -> Any:
        location, ahead, level = np.nonzero(~np.isnan(values))
        is_whole = limits.get("type") == "integer" if output_type == "mean" else whole
        return pd.DataFrame(
            {
                round_column: np.datetime64(round_date).astype(object),
                "target": target,
                "horizon": ahead + first_horizon,
                "target_end_date": axis.date_of(ahead + 1).astype(object),
                "location": np.array(names, object)[location],
                "output_type": output_type,
                "output_type_id": np.array(ids, object)[level],
                "value": _finished(scale * values[location, ahead, level], limits, is_whole),
            }
        )

    parts = []
    limits = rules.value if rules else {}
    if rules and rules.output_type == "pmf":
        parts.append(rows_of("pmf", list(CATEGORIES), _changes(values, data, root), limits))
    elif not rules or rules.output_type == "quantile":
        levels = [f"{each:g}" for each in data["quantile"].values]
        parts.append(rows_of("quantile", levels, values, limits))
    points = {"mean": values @ SHARES_IN_MEAN, "median": values[..., MEDIAN]}
    for name, limits in rules.points.items() if rules else ():
        parts.append(rows_of(name, [None], points[name][..., None], limits))
    rows = pd.concat(parts, ignore_index=True)
    if rules:
        rows = _held_to_rules(
            _in_the_hubs_columns(rows, rules) if rules.file_columns else rows, rules
        )
    types = _TYPES | {round_column: pa.date32()} | dict(rules.types if rules else {})
    if rows["value"].dtype.kind == "i" and file.suffix.lower() == ".csv":
        types["value"] = pa.int64()
    table = pa.Table.from_pandas(rows, preserve_index=False)
    return table.cast(pa.schema({name: types.get(name, pa.string()) for name in rows.columns}))


def _other_targets(file: Path, like: Any) -> Any:
    """Return the rows of an existing file whose targets are not among the new ones."""
    try:
        with file.open("rb") as stream:
            old = (
                pd.read_csv(stream, dtype=str)
                if file.suffix.lower() == ".csv"
                else pd.read_parquet(stream)
            )
        old = old[~old["target"].isin(like["target"].to_pylist())].astype({"value": float})
        schema = like.schema.set(
            like.schema.get_field_index("value"), pa.field("value", pa.float64())
        )
        return pa.Table.from_pandas(old, preserve_index=False).select(schema.names).cast(schema)
    except (OSError, KeyError, ValueError) as error:
        raise OptionError(
            f"{file} is no file of this hub to append to ({error}). Check -o."
        ) from None


def model_output(
    groups: Mapping[str, xr.Dataset],
    root: xr.Dataset,
    file: Path,
    targets: Sequence[str],
    tasks: Path | None,
    append: bool,
) -> Any:
    """Return the best forecasting model among `groups`, as an Arrow table that is to go into
    `file`.
    """
    data = next((groups[name] for name in best_first(groups)), None)
    if data is None or data.sizes["disease"] != 1:
        raise OptionError(
            "Hubverse output needs a fit of one disease (--disease) with ensemble, epicast or "
            "funnel."
        )
    data = data.isel(disease=0)
    fitted = (
        str(data["disease"].item()),
        root.attrs["frequency"],
        json.loads(root.attrs["options"])["target"],
    )
    if not targets and fitted != ("influenza", "weekly", "cases"):
        raise OptionError("The hub's name for the target is not known. Give it with --hub-target.")
    if data["forecast"].isnull().all():
        raise OptionError("The result has no forecasts. `epidask status` says why.")
    tables = [_rows_of(data, root, file, target, tasks) for target in targets or [_FLUSIGHT_TARGET]]
    table = pa.concat_tables(tables, promote_options="permissive")
    if not append:
        return table
    table = pa.concat_tables([_other_targets(file, table), table], promote_options="permissive")
    if len(rounds := table[0].unique()) > 1:
        raise OptionError(f"{file} would mix the rounds {listed(rounds)}. Check --until.")
    return table
