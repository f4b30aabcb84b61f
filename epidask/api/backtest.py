"""Rolling-origin evaluation."""

import json
import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from epidask.api.config import configurable, taking
from epidask.api.fit import stored_files
from epidask.backtesting import own_forecasters
from epidask.engine.options import Options, check_choice, model_names, names
from epidask.errors import EpidaskWarning, OptionError
from epidask.forecasting.learnt.network import networks
from epidask.jobs import preparing
from epidask.jobs.inputs import Inputs, output_path
from epidask.model_options import OF_FORECASTS, SHARING
from epidask.models.compartmental.known import SHIPPED
from epidask.models.ensemble.method.forecasters import ENSEMBLE, FORECASTERS, with_members
from epidask.models.nowcast.backtest import NOWCAST
from epidask.models.registry import check_known_values, checked_options, with_files
from epidask.places import PathLike
from epidask.readers.options import split_reading
from epidask.runtime.connection import Where
from epidask.wording import listed


def _forecasters(
    models: Sequence[str], given: Mapping[str, own_forecasters.Function], of_files: Collection[str]
) -> tuple[list[str], dict[str, own_forecasters.Function]]:
    """Return the names of all that are to run, and the functions of the user's own."""
    ours = [ENSEMBLE, *FORECASTERS, NOWCAST, *dict.fromkeys([*SHIPPED, *of_files])]
    for name, function in given.items():
        if name in ours or not callable(function):
            raise OptionError(
                f"The forecaster {name!r} must be a function, with a name of its own."
            )
    others = [name for name in models if name not in (*ours, *given)]
    for name in others:
        check_choice("--model", name, [*ours, *own_forecasters.installed()])
    defaults = [name for name, each in FORECASTERS.items() if each.default]
    chosen = [*(models or defaults), *given]
    if chosen == [NOWCAST]:
        # A backtest always has forecasts.
        chosen.append("naive")
    return chosen, {
        **{name: own_forecasters.load(name) for name in others},
        **given,
    }


def _warn_of_skipped_origins(made: xr.Dataset) -> None:
    if "revisions" not in made or json.loads(made.attrs["options"])["final_values"]:
        return
    origins = made["origin"].values.astype("M8[D]")
    skipped = origins[~np.isin(origins, np.array(json.loads(made.attrs["vintages"]), "M8[D]"))]
    if skipped.size:
        warnings.warn(
            f"{skipped.size} of {origins.size} origins are skipped, as no vintage shows what was "
            f"known then: {listed(skipped, 3)}. --final-values forecasts from them with the latest "
            "values, which flatters every model",
            EpidaskWarning,
            stacklevel=3,
        )


def _warn_of_training_data(made: xr.Dataset) -> None:
    days = made["origin"].values.astype("M8[D]")
    seen = [
        f"{name} ({source['first'][:4]}-{source['last'][:4]})"
        for name, source in networks().trained_on.items()
        if ((days >= np.datetime64(source["first"])) & (days < np.datetime64(source["last"]))).any()
    ]
    if seen:
        warnings.warn(
            f"these origins overlap the learnt member's training data: {', '.join(seen)}. If "
            "yours is the same data or moves with it, `learnt` and `ensemble` score too well",
            EpidaskWarning,
            stacklevel=3,
        )


@configurable
@taking(OF_FORECASTS)
def backtest(
    inputs: Inputs,
    output: PathLike | None = None,
    *,
    models: PathLike | Sequence[PathLike] | None = None,
    forecasters: Mapping[str, own_forecasters.Function] | None = None,
    target: str = "cases",
    horizon: int | None = None,
    start: str | None = None,
    end: str | None = None,
    every: int = 1,
    diseases: str | Sequence[str] | None = None,
    locations: str | Sequence[str] | None = None,
    lead: str | Sequence[str] | None = None,
    seed: int = 0,
    set_aside: int = 0,
    final_values: bool = False,
    config: PathLike | None = None,
    overwrite: bool = False,
    client: Any = None,
    workers: int | None = None,
    scheduler: str | None = None,
    scheduler_file: PathLike | None = None,
    cluster: PathLike | None = None,
    progress: bool = False,
    **more: Any,
) -> xr.Dataset:
    """Forecast from past dates, with only what was known then, and score the forecasts.

    Parameters
    ----------
    inputs
        A tensor, as a path or as xarray data; a pandas DataFrame; or files of counts.
    output
        The zarr store to write; by default, a temporary one.
    models
        Any of "ensemble", its members, "epicast", "funnel", "naive", "drift", "seasonal_naive" and
        "sir", or an installed forecaster. By default, EpiCast and the last four. With "nowcast",
        the nowcast is scored too. "seir", or a model's TOML file, is fitted anew at each origin.
    forecasters
        Your own, by name. Each is called as `function(history, horizon)` with a (location, time)
        array, and returns (location, horizon) medians or (location, horizon, 23) quantiles.
    start, end, every
        The first and the last origin, and the steps between origins. By default they are the last
        60 of each disease's own record.
    final_values
        Pass over the record of revisions. Otherwise an origin without a vintage is skipped.
    target, horizon, diseases, locations, lead, seed, set_aside, config, overwrite
        As for `fit`.
    client, workers, scheduler, scheduler_file, cluster, progress
        As for `fit`.
    **more
        The reading options, as for `fit`.

    Returns
    -------
    An xarray Dataset with the forecasts, what was `observed`, and the scores `wis`, `mae`, `rmse`,
    `coverage_50` and `coverage_90`, by model, disease, location and horizon.

    Examples
    --------
    >>> tensor = epidask.simulate(diseases=1, locations=4, steps=156)
    >>> scores = epidask.backtest(tensor, models=["epicast", "naive"], every=10)
    >>> scores["wis"].mean(["disease", "location", "horizon"]).to_series().idxmin()
    'epicast'
    """
    named, files = with_files(model_names(models), stored_files(output, overwrite), FORECASTERS)
    chosen, functions = _forecasters(named, forecasters or {}, files)
    given = {each.name: more.pop(each.name, each.default) for each in OF_FORECASTS}
    sharing = given.pop(SHARING.name)
    of_files = checked_options({name: each for name, each in given.items() if each})
    if of_files and not files:
        warnings.warn(
            f"{listed(of_files)} has no effect, as in a backtest only compartmental models take it",
            EpidaskWarning,
            stacklevel=2,
        )
    reading, unknown = split_reading(more)
    of_file = {name: unknown.pop(name, None) for name in ("by_disease", "settings")}
    if unknown:
        raise OptionError(f"There is no option {listed(unknown)}. See help(epidask.backtest).")
    if not sharing and "epicast" not in with_members(chosen):
        warnings.warn(
            "--no-sharing has no effect, as EpiCast is not run", EpidaskWarning, stacklevel=2
        )
    options = Options(
        chosen,
        target,
        horizon,
        diseases=names(diseases),
        locations=names(locations),
        lead=names(lead),
        seed=seed,
        start=start,
        end=end,
        every=every,
        set_aside=set_aside,
        final_values=final_values,
        **of_file,
        forecasters=functions,
        model_files=files or None,
        of_models={"sharing": sharing} | (dict.fromkeys(given) | of_files if files else {}),
    )
    if files:
        check_known_values(options)
    where = Where(client, workers, scheduler, scheduler_file, cluster)
    request = preparing.Request(
        "backtest", inputs, output_path(output), options, reading, overwrite
    )
    tree = preparing.complete(request, where, progress)
    made = tree.to_dataset()
    made.encoding["source"] = str(request.output.resolve())
    _warn_of_skipped_origins(made)
    if "learnt" in with_members(chosen):
        _warn_of_training_data(made)
    return made
