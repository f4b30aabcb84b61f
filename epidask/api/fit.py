"""The main job."""

import atexit
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from epidask.api import runs
from epidask.api.inputs import Inputs, PathLike
from epidask.catalog.registry import MODELS, model_options
from epidask.errors import OptionError
from epidask.jobs.options import GENERAL, Options, check_choice, names
from epidask.readers.options import split_reading
from epidask.runtime.connection import Where


def fit_options(models: str | Sequence[str] | None = None, **options: Any) -> Options:
    for model in names(models):
        check_choice("--model", model, list(MODELS))
    chosen = [
        name for name, each in MODELS.items() if (name in names(models) if models else each.default)
    ]
    general = {name: options.pop(name) for name in GENERAL if name in options}
    return Options(chosen, **general, of_models=model_options(chosen, options))


def output_path(output: PathLike | None) -> Path:
    """Without an output, a temporary store that lasts as long as the process."""
    if output is not None:
        if (
            Path(output).suffix.lower() in (".csv", ".tsv", ".parquet", ".nc", ".xlsx", ".html")
            and not Path(output).is_dir()
        ):
            then = "report" if Path(output).suffix == ".html" else "collect"
            raise OptionError(
                f"{output}: a result is a zarr store, not a single file. Give -o result.zarr, "
                f"then run `epidask {then} result.zarr -o {output}`."
            )
        return Path(output)
    folder = tempfile.mkdtemp(prefix="epidask-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder, "result.zarr")


def fit(
    inputs: Inputs,
    output: PathLike | None = None,
    *,
    models: str | Sequence[str] | None = None,
    target: str = "cases",
    horizon: int | None = None,
    since: str | None = None,
    until: str | None = None,
    diseases: str | Sequence[str] | None = None,
    locations: str | Sequence[str] | None = None,
    seed: int = 0,
    period: float | None = None,
    scale: str = "cbrt",
    paper_model: bool = False,
    sharing: bool = True,
    set_aside: int = 0,
    generation_time: float | None = None,
    generation_sd: float | None = None,
    population: float | None = None,
    infectious_period: float | None = None,
    overwrite: bool = False,
    client: Any = None,
    workers: int | None = None,
    scheduler: str | None = None,
    scheduler_file: PathLike | None = None,
    cluster: PathLike | None = None,
    in_allocation: bool = False,
    progress: bool = False,
    **more: Any,
) -> xr.DataTree:
    """Fit `models` (by default FUNNEL and EpiCast), and return the result with one group each.

    `inputs` is a tensor (a path or xarray data), or files that `ingest` reads unaided. If `output`
    holds an unfinished run of the same job, only the rest is done. The options are those of
    `epidask fit`; `client` is a `distributed.Client`. A series that fails gives a warning and the
    `status` "failed".
    """
    reading, more = split_reading(more)
    options = fit_options(
        models,
        target=target,
        horizon=horizon,
        since=since,
        until=until,
        diseases=diseases,
        locations=locations,
        seed=seed,
        period=period,
        scale=scale,
        paper_model=paper_model,
        sharing=sharing,
        set_aside=set_aside,
        generation_time=generation_time,
        generation_sd=generation_sd,
        population=population,
        infectious_period=infectious_period,
        **more,
    )
    where = Where(client, workers, scheduler, scheduler_file, cluster, in_allocation)
    return runs.complete(
        runs.Request("fit", inputs, output_path(output), options, reading, overwrite),
        where,
        progress,
    )
