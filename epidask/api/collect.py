"""A result as NetCDF, tidy tables or hubverse model output."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from epidask.api.status import check_result, naming_damage
from epidask.engine.options import check_choice, names
from epidask.errors import OptionError
from epidask.export import hubverse, netcdf, tables
from epidask.jobs.inputs import check_apart
from epidask.models.summaries import groups_of
from epidask.places import PathLike, Result, path_of, place
from epidask.store.covariates import POPULATION, people_at
from epidask.store.opening import open_tree
from epidask.store.root import require
from epidask.store.schema import COVARIATES
from epidask.store.staging import staged_file
from epidask.wording import listed

FORMATS = ("netcdf", "parquet", "csv", "hubverse")
_BY_SUFFIX = {".nc": "netcdf", ".nc4": "netcdf", ".parquet": "parquet", ".csv": "csv"}


def _with_latest_people(tree: xr.DataTree) -> xr.Dataset:
    """Return the root of a fit of one disease, with the people of its stratum at its last step."""
    root = tree.to_dataset()
    if POPULATION not in root:
        return root
    people = people_at(tree, root["disease"].values[0], np.array([root.sizes["time"] - 1]))
    return root.assign({POPULATION: ("location", people[:, 0])})


def collect(
    result: Result,
    output: PathLike,
    *,
    format: str | None = None,
    models: str | Sequence[str] | None = None,
    variables: str | Sequence[str] | None = None,
    hub_target: str | Sequence[str] | None = None,
    hub_tasks: PathLike | None = None,
    append: bool = False,
) -> Path:
    """Write a result's parameters, forecasts and covariates to one file.

    Parameters
    ----------
    result
        What `fit`, `update`, `backtest` or `group` returned, or its path.
    output
        A file that ends in .nc, .parquet or .csv.
    format
        "netcdf", "parquet", "csv" or "hubverse". By default it follows the suffix.
    models, variables
        Write only these. The covariates count as the model "covariates".
    hub_target
        A forecast hub's name for the target, or several.
    hub_tasks
        The hub's tasks.json, to whose rules the file is then held.
    append
        Keep the other targets that the hub file already has, such as those of another fit.

    Returns
    -------
    The path that was written.

    Examples
    --------
    >>> tensor = epidask.simulate(diseases=1, locations=4, steps=156)
    >>> epidask.collect(epidask.fit(tensor, models="epicast"), "forecasts.csv").name
    'forecasts.csv'
    """
    path = path_of(result)
    file = place(output)
    require(path, "fit", "backtest", "groups")
    by_suffix = _BY_SUFFIX.get(file.suffix.lower())
    format = format or ("hubverse" if hub_target or hub_tasks else by_suffix)
    if (
        format is None
        or file.is_dir()
        or (format == "hubverse" and by_suffix not in ("csv", "parquet"))
    ):
        raise OptionError(
            f"{file}: name a file that ends in .csv, .parquet or (but not for hubverse) .nc."
        )
    check_choice("--format", format, FORMATS)
    if append and format != "hubverse":
        raise OptionError("--append adds targets to a hub file. Give --hub-target too.")
    check_apart([path], file)
    check_result(path)
    tree = open_tree(path)
    groups = groups_of(tree)
    if COVARIATES in tree.children:
        groups[COVARIATES] = tree[COVARIATES].to_dataset()
    if unknown := set(names(models)) - set(groups):
        raise OptionError(f"{path} has no model {listed(unknown)}. Choose from {listed(groups)}.")
    groups = {name: groups[name] for name in names(models) or groups}
    with naming_damage(path), staged_file(file) as draft:
        if format == "hubverse":
            table = hubverse.model_output(
                groups,
                _with_latest_people(tree),
                file,
                names(hub_target),
                None if hub_tasks is None else place(hub_tasks),
                append,
            )
            tables.write_table([table], draft, str(by_suffix))
        elif format == "netcdf":
            netcdf.write(tables.chosen(groups, names(variables), series=True), tree.attrs, draft)
        else:
            tables.write_table(
                tables.tidy(tables.chosen(groups, names(variables), series=False)), draft, format
            )
    return file
