"""The fitted features by which `group` compares locations."""

import numpy as np
import pandas as pd
import xarray as xr


def _log(values: xr.DataArray) -> xr.DataArray:
    return xr.DataArray(np.log10(values.where(values > 0)))


def fitted_features(tree: xr.DataTree) -> pd.DataFrame:
    """One row a location, and one column for each feature of each disease."""
    found: dict[str, xr.DataArray] = {}
    if "funnel" in tree.children:
        funnel = tree["funnel"]
        strength = xr.DataArray(funnel["local_shock_strength"])
        found["log population"] = _log(xr.DataArray(funnel["local_population"]))
        found["shock strength"] = strength.sum("shock", min_count=1) / funnel["shock_strength"].sum(
            "shock", min_count=1
        )
    if "epicast" in tree.children:
        rates = tree["epicast"].to_dataset()
        found["growth rate"] = rates["beta"] - rates["gamma"] - rates["delta"]
    if "wave" in tree.children:
        found |= {f"wave {name}": tree["wave"].to_dataset()[name] for name in ("alpha", "beta")}
    if "finalsize" in tree.children:
        found["log final size"] = _log(
            tree["finalsize"].to_dataset()["final_size"].sel({"method": "ensemble"}).isel(cutoff=-1)
        )
    if "ensemble" in tree.children:
        forecast = tree["ensemble"].to_dataset()["forecast"]
        found["forecast trend"] = _log(
            (forecast.isel(horizon=-1) + 1) / (forecast.isel(horizon=0) + 1)
        )
    columns = {
        f"{disease}: {name}": values.isel(disease=index).values
        for index, disease in enumerate(tree.dataset["disease"].values)
        for name, values in found.items()
    }
    return pd.DataFrame(columns, index=[*map(str, tree.dataset["location"].values)])
