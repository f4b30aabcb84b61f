"""A result, read through its models' declarations: its groups, findings and features."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from epidask.engine.declaration import Fact
from epidask.models.registry import MODELS, best_first, model_named, models_named
from epidask.presentation import findings
from epidask.store.schema import COVARIATES
from epidask.timeaxis import TimeAxis

_LOADED_VALUES = 500_000
_LOADED_TEXTS = 50_000


def _completed(data: xr.Dataset, root: xr.Dataset) -> xr.Dataset:
    """With the target dates that release 0.1.0 did not store."""
    if "forecast" not in data or "target_date" in data:
        return data
    origins = data["origin"].values.astype("M8[D]")
    ahead = data["horizon"].values
    dates = np.full((origins.size, ahead.size), np.datetime64("NaT"), "M8[s]")
    for at in np.flatnonzero(~np.isnat(origins)):
        dates[at] = TimeAxis(origins[at], 1, root.attrs["frequency"]).date_of(ahead)
    about = {"long_name": "date that each forecast is for"}
    return data.assign(target_date=((*data["origin"].dims, "horizon"), dates, about))


def groups_of(tree: xr.DataTree) -> dict[str, xr.Dataset]:
    """Each model's data, the best forecaster first; for a backtest or a grouping, the root."""
    root = tree.to_dataset()
    order = dict.fromkeys([*best_first(tree.children), *MODELS, *tree.children])
    models = {name: tree[name].to_dataset() for name in order if name in tree.children}
    models.pop(COVARIATES, None)
    found = models or {str(tree.attrs["epidask_kind"]): root}
    return {name: _completed(findings.with_marks(data, root), root) for name, data in found.items()}


class DiseaseSummary:
    """What a fit says of one disease."""

    def __init__(self, groups: Mapping[str, xr.Dataset], index: int) -> None:
        self.groups = {name: data.isel(disease=index) for name, data in groups.items()}
        self.disease = str(next(iter(self.groups.values()))["disease"].item())
        self.ran = {
            name: fit for name, fit in self.groups.items() if (fit["status"].values == "done").any()
        }
        self.forecaster = next(iter(best_first(self.ran)), None)
        self.growth = next((fit for fit in self.ran.values() if "chance_rising" in fit), None)

    def history(self) -> dict[str, str]:
        """Each model's finding, or why it has none."""
        found = {}
        for name, fit in self.groups.items():
            if name not in self.ran:
                status = fit["status"].values[0]
                note = fit["note"].values[0]
                found[name] = f"{status}" + (f" ({note})" if note else "")
            elif (model := model_named(name)) and (finding := model.finding):
                found[name] = finding(fit)
        return {name: text for name, text in found.items() if text}

    def facts(self, name: str) -> list[Fact]:
        if name in self.ran and (model := model_named(name)) and (facts := model.facts):
            return list(facts(self.ran[name]))
        return [Fact("summary", text) for of, text in self.history().items() if of == name]


def summaries(tree: xr.DataTree) -> list[DiseaseSummary]:
    """One for each disease of a fit."""
    groups = {
        name: _with_small_parts_loaded(
            model.derived(data) if (model := model_named(name)) else data
        )
        for name, data in groups_of(tree).items()
    }
    quantity = findings.measure_of(tree).quantity
    groups = {name: data.assign_attrs(quantity=quantity) for name, data in groups.items()}
    return [DiseaseSummary(groups, index) for index in range(tree.sizes["disease"])]


def _with_small_parts_loaded(data: xr.Dataset) -> xr.Dataset:
    """Reading a variable anew for each use would cost more than all the rest."""
    small = [
        name
        for name, each in data.data_vars.items()
        if "task" not in each.dims and (each.size <= _LOADED_VALUES or name in ("status", "note"))
    ]
    # At their stored width, the notes of a large tensor would fill the memory.
    texts = {
        name: xr.concat([each.astype(object) for each in data[name].variable], "disease")
        for name in small
        if data[name].dtype.kind == "U" and data[name].size > _LOADED_TEXTS
    }
    return data.assign(data[small].assign(texts).compute())


def fitted_features(tree: xr.DataTree) -> pd.DataFrame:
    """One row a location, and one column for each feature of each disease."""
    found = {
        feature: values.values
        for name, model in models_named(dict.fromkeys([*MODELS, *tree.children])).items()
        if name in tree.children
        for feature, values in model.features(tree[name].to_dataset()).items()
    }
    columns = {
        f"{disease}: {name}": values[index]
        for index, disease in enumerate(tree.dataset["disease"].values)
        for name, values in found.items()
    }
    return pd.DataFrame(columns, index=[*map(str, tree.dataset["location"].values)])
