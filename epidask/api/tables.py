"""A result's forecasts and findings as pandas tables."""

from collections.abc import Sequence
from dataclasses import fields

import numpy as np
import pandas as pd
import xarray as xr

from epidask.api.status import check_result
from epidask.engine.declaration import Fact
from epidask.errors import OptionError
from epidask.models.registry import best_first
from epidask.models.summaries import groups_of, summaries
from epidask.places import Result, path_of
from epidask.presentation.findings import measure_of
from epidask.store.covariates import people_at
from epidask.store.opening import open_tree
from epidask.store.root import require
from epidask.store.tensor import axis_of
from epidask.wording import listed


def _opened(result: Result, *kinds: str) -> xr.DataTree:
    require(path := path_of(result), *kinds)
    check_result(path)
    return open_tree(path)


def _forecasts(tree: xr.DataTree, model: str | None) -> xr.Dataset:
    """Return a result's forecasts, with a `model` dimension."""
    groups = groups_of(tree)
    offered = (
        groups["backtest"]["model"].values.tolist() if "backtest" in groups else best_first(groups)
    )
    if not offered:
        raise OptionError("The result has no forecasts. Fit it with --model ensemble.")
    if model not in (None, *offered):
        raise OptionError(
            f"The result has no forecasts by {model!r}. Choose from {listed(offered)}."
        )
    if "backtest" in groups:
        return groups["backtest"].sel(model=[model] if model else offered)
    data = groups[model or offered[0]]
    return data.assign(forecast=data["forecast"].expand_dims(model=[model or offered[0]]))


def _people(tree: xr.DataTree, dates: xr.DataArray) -> xr.DataArray:
    """Return the population of each disease's stratum in each location, at these dates."""
    root = tree.to_dataset()
    dates = dates.broadcast_like(root["disease"]).transpose("disease", ...)
    axis = axis_of(root)
    by_disease = [
        people_at(tree, disease, axis.step_of(np.where(np.isnat(own), axis.start, own).ravel()))
        for disease, own in zip(root["disease"].values.tolist(), dates.values, strict=True)
    ]
    values = np.reshape(by_disease, (len(by_disease), -1, *dates.shape[1:]))
    return xr.DataArray(values, dims=("disease", "location", *dates.dims[1:]))


def forecast_table(
    result: Result,
    *,
    model: str | None = None,
    quantiles: Sequence[float] = (0.05, 0.25, 0.75, 0.95),
    total: bool = False,
) -> pd.DataFrame:
    """The forecasts of a fit or a backtest, with one row for each place and target date.

    Parameters
    ----------
    result
        What `fit`, `update` or `backtest` returned, or its path.
    model
        By default, a fit's best forecaster, or all those of a backtest.
    quantiles
        The levels to give, among the 23 that are stored. Each is a column such as `q0.05`.
    total
        Give a fit's forecast of the sum over locations, in place of the locations' own.

    Returns
    -------
    A DataFrame with `model`, `disease`, `location`, `origin`, `horizon`, `target_date`, the median
    `forecast` and the quantiles. A fit adds each series' `note`, and a backtest what was
    `observed`. Where the tensor has them, there are also `location_name`, `forecast_per_100k` and
    `is_total`.

    Examples
    --------
    >>> tensor = epidask.simulate(diseases=1, locations=4, steps=156)
    >>> result = epidask.fit(tensor, models="ensemble", horizon=2)
    >>> epidask.forecast_table(result)[["location", "target_date"]].head(2)
         location target_date
    0  location_0  2020-01-04
    1  location_0  2020-01-11
    """
    tree = _opened(result, "fit", "backtest")
    data = _forecasts(tree, model)
    if unknown := set(quantiles) - set(data["quantile"].values.tolist()):
        raise OptionError(
            f"There is no quantile {min(unknown)}. Choose from {data['quantile'].values.tolist()}."
        )
    name = "forecast_total" if total else "forecast"
    if name not in data:
        raise OptionError(
            "This result has no forecast of the total. A fit of ensemble or epicast has."
        )
    bands = data[f"{name}_quantiles"]
    columns = {"origin": data["origin"], "target_date": data["target_date"], "forecast": data[name]}
    columns |= {f"q{level:g}": bands.sel(quantile=level, drop=True) for level in quantiles}
    if not total:
        extra = "observed" if "observed" in data else "note"
        columns[extra] = data[extra] if extra == "observed" else data[extra].astype(object)
        if "population" in tree.dataset and measure_of(tree).is_count:
            columns["forecast_per_100k"] = 1e5 * data[name] / _people(tree, data["target_date"])
    rows = xr.Dataset(columns).assign_coords(model=data["model"])
    rows = rows.assign_coords(
        {
            dim: rows[dim].values.astype(object)
            for dim in ("model", "disease", "location")
            if dim in rows.dims
        }
    )
    keys = [
        key
        for key in ("model", "disease", "location", "origin", "horizon")
        if key in rows.variables
    ]
    table = (
        rows.to_dataframe([key for key in keys if key in rows.dims])
        .reset_index()
        .dropna(subset="forecast")
    )
    if "is_total" in table:
        table["is_total"] = table.pop("is_total") == 1
    return table[[*keys, *table.columns.drop(keys)]].reset_index(drop=True)


def findings_table(result: Result) -> pd.DataFrame:
    """A fit's alarms, nowcasts, trends, seasons, reductions and outbreaks, one row for each.

    Parameters
    ----------
    result
        What `fit` or `update` returned, or its path.

    Returns
    -------
    A DataFrame with `model`, `disease`, the kind of `finding` and its `text`; its `location`, if
    it is of one; its `date`, between `earliest` and `latest`; and its `value` in some `unit`,
    between `lower` and `upper`. Alarms come first, with a `p_value` and a `false_discovery_rate`.
    Outbreaks come largest first.

    Examples
    --------
    >>> tensor = epidask.simulate(diseases=1, locations=4, steps=520)
    >>> table = epidask.findings_table(epidask.fit(tensor, models="funnel"))
    >>> table["finding"].head(3).tolist()
    ['season', 'reduction', 'outbreak']
    """
    rows = [
        {"model": model, "disease": summary.disease, **vars(fact)}
        for summary in summaries(_opened(result, "fit"))
        for model in summary.groups
        for fact in summary.facts(model)
    ]
    table = pd.DataFrame(rows, columns=["model", "disease", *(each.name for each in fields(Fact))])
    # Alarms lead: the latest first, and among those the strongest.
    alarms = table[table["p_value"].notna()].sort_values(
        ["date", "p_value"], ascending=[False, True]
    )
    table = pd.concat([alarms, table.drop(alarms.index)], ignore_index=True)
    return table.astype(dict.fromkeys(["date", "earliest", "latest"], np.dtype("M8[s]")))
