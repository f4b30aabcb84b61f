"""A result, read through its models' declarations: its groups, findings and features."""

import pandas as pd
import xarray as xr

from epidask import findings
from epidask.catalog.registry import MODELS, best_first

_TITLES = {"backtest": "Backtest", "groups": "Fuzzy groups"}


def groups_of(tree: xr.DataTree) -> dict[str, xr.Dataset]:
    """Each model's data, the best forecaster first; for a backtest or a grouping, the root."""
    order = dict.fromkeys([*best_first(tree.children), *MODELS, *tree.children])
    models = {name: tree[name].to_dataset() for name in order if name in tree.children}
    return models or {str(tree.attrs["epidask_kind"]): tree.to_dataset()}


def title_of(name: str) -> str:
    return MODELS[name].title if name in MODELS else _TITLES.get(name, name)


def findings_of(name: str, data: xr.Dataset) -> list[str]:
    if name in _TITLES:
        return findings.of_backtest(data) if name == "backtest" else findings.of_groups(data)
    lines, finding = [], MODELS[name].finding if name in MODELS else findings.tally
    for index, disease in enumerate(data["disease"].values):
        fit = data.isel(disease=index)
        status, notes = fit["status"].values, fit["note"].values
        if not (status == "done").any():
            lines.append(f"{disease}: {status[0]}" + (f" ({notes[0]})" if notes[0] else ""))
        else:
            lines.append(f"{disease}: {finding(fit)}")
    return lines


def fitted_features(tree: xr.DataTree) -> pd.DataFrame:
    """One row a location, and one column for each feature of each disease."""
    found = {
        feature: values.values
        for name, model in MODELS.items()
        if name in tree.children
        for feature, values in model.features(tree[name].to_dataset()).items()
    }
    columns = {
        f"{disease}: {name}": values[index]
        for index, disease in enumerate(tree.dataset["disease"].values)
        for name, values in found.items()
    }
    return pd.DataFrame(columns, index=[*map(str, tree.dataset["location"].values)])
