"""Quantile forecasts as hubverse model output. The hub's horizon 0 is the first step ahead."""

import json
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from epidask.engine.reports import outcomes_for
from epidask.errors import EpidaskWarning, OptionError
from epidask.export.hub_rules import Rules, allowed, read_rules
from epidask.models.registry import best_first
from epidask.numerics.arrays import Array
from epidask.timeaxis import TimeAxis
from epidask.wording import listed

_FLUSIGHT_TARGET = "wk inc flu hosp"
_TYPES = {
    "reference_date": pa.date32(), "target": pa.string(), "horizon": pa.int32(),
    "target_end_date": pa.date32(), "location": pa.string(), "output_type": pa.string(),
    "output_type_id": pa.string(), "value": pa.float64(),
}  # fmt: skip
_TIME_UNITS = {"day": "daily", "week": "weekly", "month": "monthly"}
# A hub's nation is its one location that is not numbered, like US among the states' codes.
_NUMBERED = re.compile(r"\d+")


def _warn(text: str) -> None:
    warnings.warn(text, EpidaskWarning, stacklevel=5)


def _held_to_rules(rows: pd.DataFrame, rules: Rules) -> pd.DataFrame:
    for column, rule in rules.columns.items():
        if not (values := {*map(str, allowed(rule))}):
            continue
        given = rows[column].astype(str) if column in rows else pd.Series("", rows.index)
        kept = given.isin(values)
        if not kept.any() or {*map(str, rule.get("required") or ())} - {*given}:
            raise OptionError(
                f"{rules.path} wants {column} from {listed(sorted(values), 5)}, not "
                f"{listed(given.unique(), 5)}. Check the fit's data and --until."
            )
        if not kept.all():
            _warn(
                f"left out, as {rules.path} does not allow them: {column} "
                f"{listed(given[~kept].unique())}"
            )
        rows = rows[kept]
    return rows


def _nation(root: xr.Dataset, data: xr.Dataset, rules: Rules | None, counts: bool) -> str | None:
    """The label under which the forecast of the total belongs in the file, if it does."""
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
    elif not counts:
        reason = "these values are not counts, so they do not add up"
    elif "forecast_total" not in data:
        reason = "this fit has no forecast of the total; the ensemble and EpiCast make one"
    else:
        return str(label)
    _warn(f"the file has no rows for {label}: {reason}")
    return None


def _check_target(
    target: str, rules: Rules | None, frequency: str, medians: Array, counts: bool
) -> None:
    """Without the hub's rules, the usual words in a target's name are all there is to go by."""
    about = rules.about if rules else {}
    words = re.findall("[a-z]+", target.lower())
    most = rules.value.get("maximum", np.inf) if rules else 1 if "prop" in words else np.inf
    unit = about.get("time_unit")
    highest = np.nanmax(medians)
    if not about.get("is_step_ahead", "peak" not in words):
        reason = "is not a value some steps ahead"
    elif _TIME_UNITS.get(str(unit), frequency) != frequency:
        reason = f"is by the {unit}, and the fit is {frequency}"
    elif highest > most:
        reason = f"is at most {most:g}, and the forecasts reach {highest:,.4g}"
    elif rules and rules.counts and not counts:
        reason = "is a count, and the fit's data are not whole numbers"
    else:
        return
    raise OptionError(
        f"The target {target!r} {reason}. Fit that target's own data, or give another --hub-target."
    )


def _finished(values: Array, rules: Rules | None, whole: bool) -> Array:
    limits = rules.value if rules else {}
    inside = np.clip(values, limits.get("minimum", -np.inf), limits.get("maximum", np.inf))
    if moved := int((inside != values).sum()):
        _warn(f"{moved} outer quantiles were beyond the hub's limits, and are set to those")
    return np.round(inside).astype(np.int64) if whole else inside


def model_output(
    groups: Mapping[str, xr.Dataset],
    root: xr.Dataset,
    file: Path,
    target: str | None,
    tasks: Path | None,
) -> Any:
    """The best forecasting model among `groups`, as an Arrow table that is to go into `file`."""
    data = next((groups[name] for name in best_first(groups)), None)
    if data is None or data.sizes["disease"] != 1:
        raise OptionError(
            "Hubverse output needs a fit of one disease (--disease) with ensemble, epicast or "
            "funnel."
        )
    data = data.isel(disease=0)
    frequency = root.attrs["frequency"]
    fitted = json.loads(root.attrs["options"])["target"]
    if target is None and (str(data["disease"].item()), frequency, fitted) != (
        "influenza",
        "weekly",
        "cases",
    ):
        raise OptionError("The hub's name for the target is not known. Give it with --hub-target.")
    target = target or _FLUSIGHT_TARGET
    quantiles = data["forecast_quantiles"].values
    names = data["location"].values.tolist()
    if np.isnan(quantiles).all():
        raise OptionError("The result has no forecasts. `epidask status` says why.")
    axis = TimeAxis(data["origin"].values.astype("M8[D]").flat[0], 1, frequency)
    reference = str(axis.date_of(1))
    rules = read_rules(tasks, target, reference) if tasks else None
    reported = root[outcomes_for(fitted)[0]].values
    reported = reported[reported > 0]
    counts = bool(2 * (reported % 1 == 0).sum() >= reported.size)
    _check_target(target, rules, frequency, data["forecast"].values, counts)
    if nation := _nation(root, data, rules, counts):
        quantiles = np.concatenate([quantiles, data["forecast_total_quantiles"].values[None]])
        names.append(nation)
    if (named := re.match(r"\d{4}-\d\d-\d\d", file.name)) and named[0] != reference:
        _warn(
            f"{file.name} is named for {named[0]}, but its reference_date is {reference}, one step "
            "after the last report; a hub refuses that. Check --until, or rename the file"
        )
    location, horizon, level = np.nonzero(~np.isnan(quantiles))
    whole = rules.counts if rules and rules.about else counts
    rows = pd.DataFrame({
        "reference_date": axis.date_of(np.ones_like(horizon)).astype(object),
        "target": target,
        "horizon": horizon,
        "target_end_date": axis.date_of(horizon + 1).astype(object),
        "location": np.array(names, object)[location],
        "output_type": "quantile",
        "output_type_id": [f"{each:g}" for each in data["quantile"].values[level]],
        "value": _finished(quantiles[location, horizon, level], rules, whole),
    })  # fmt: skip
    table = pa.Table.from_pandas(
        _held_to_rules(rows, rules) if rules else rows, preserve_index=False
    )
    types = _TYPES | dict(rules.types if rules else {})
    if whole and file.suffix.lower() == ".csv":
        types["value"] = pa.int64()
    return table.cast(pa.schema(types))
