"""Rolling-origin evaluation."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from epidask.api import runs
from epidask.api.fit import output_path
from epidask.api.inputs import Inputs, PathLike
from epidask.errors import OptionError
from epidask.evaluate.forecasters import BASELINES, FORECASTERS
from epidask.jobs.options import Options, check_choice, names
from epidask.readers.options import listed, split_reading
from epidask.runtime.connection import Where


def backtest(
    inputs: Inputs,
    output: PathLike | None = None,
    *,
    models: str | Sequence[str] | None = None,
    target: str = "cases",
    horizon: int | None = None,
    start: str | None = None,
    end: str | None = None,
    every: int = 1,
    diseases: str | Sequence[str] | None = None,
    locations: str | Sequence[str] | None = None,
    seed: int = 0,
    sharing: bool = True,
    overwrite: bool = False,
    client: Any = None,
    workers: int | None = None,
    scheduler: str | None = None,
    scheduler_file: PathLike | None = None,
    cluster: PathLike | None = None,
    progress: bool = False,
    **more: Any,
) -> xr.Dataset:
    """Forecast from every `every`-th step from `start` to `end`, and score the forecasts.

    `models` is by default EpiCast and the four baselines. The other options are those of `fit`.
    """
    for model in names(models):
        check_choice("--model", model, FORECASTERS)
    reading, unknown = split_reading(more)
    if unknown:
        raise OptionError(f"There is no option {listed(unknown)}. See help(epidask.backtest).")
    options = Options(
        names(models) or ("epicast", *BASELINES),
        target,
        horizon,
        diseases=names(diseases),
        locations=names(locations),
        seed=seed,
        start=start,
        end=end,
        every=every,
        of_models={"sharing": sharing},
    )
    where = Where(client, workers, scheduler, scheduler_file, cluster)
    request = runs.Request("backtest", inputs, output_path(output), options, reading, overwrite)
    tree = runs.complete(request, where, progress)
    made = tree.to_dataset()
    made.encoding["source"] = str(request.output.resolve())
    return made
