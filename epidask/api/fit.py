"""The main job."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from epidask.api.config import configurable, taking
from epidask.engine.options import GENERAL, Options, check_choice, model_names
from epidask.jobs import estimate, preparing
from epidask.jobs.inputs import Inputs, output_path
from epidask.model_options import ALL
from epidask.models.compartmental.known import SHIPPED
from epidask.models.registry import MODELS, check_known_values, model_options, with_files
from epidask.places import PathLike, place
from epidask.readers.options import split_reading
from epidask.runtime import profiles
from epidask.runtime.connection import Where
from epidask.store.root import own_attrs


def stored_files(output: PathLike | None, overwrite: bool) -> dict[str, str]:
    """Return the models' files that a run which is to be resumed was begun with."""
    attrs = {} if output is None or overwrite else own_attrs(place(output)) or {}
    return json.loads(attrs.get("options", "{}")).get("model_files") or {}


def fit_options(
    models: PathLike | Sequence[PathLike] | None = None,
    stored: Mapping[str, str] | None = None,
    **options: Any,
) -> Options:
    """Return the options of a fit. They may be the stored ones, which have their `model_files`."""
    given, files = model_names(models), options.pop("model_files", None)
    if not files:
        given, files = with_files(given, stored or {})
    for model in (each for each in given if each not in files):
        check_choice("--model", model, [*MODELS, *SHIPPED, "a FILE.toml"])
    chosen = [name for name, each in MODELS.items() if (name in given if given else each.default)]
    chosen += files
    general = {name: options.pop(name) for name in GENERAL if name in options}
    general.setdefault("by_default", not given)
    made = Options(
        chosen, **general, model_files=files or None, of_models=model_options(chosen, options)
    )
    check_known_values(made)
    return made


@configurable
@taking(ALL)
def fit(
    inputs: Inputs,
    output: PathLike | None = None,
    *,
    models: PathLike | Sequence[PathLike] | None = None,
    target: str = "cases",
    horizon: int | None = None,
    since: str | None = None,
    until: str | None = None,
    diseases: str | Sequence[str] | None = None,
    locations: str | Sequence[str] | None = None,
    lead: str | Sequence[str] | None = None,
    seed: int = 0,
    set_aside: int = 0,
    config: PathLike | None = None,
    dry_run: bool = False,
    overwrite: bool = False,
    client: Any = None,
    workers: int | None = None,
    scheduler: str | None = None,
    scheduler_file: PathLike | None = None,
    cluster: PathLike | None = None,
    in_allocation: bool = False,
    progress: bool = False,
    **more: Any,
) -> Any:
    """Fit models to counts by disease, location and time, and forecast them.

    Parameters
    ----------
    inputs
        A tensor, as a path or as xarray data; a pandas DataFrame; or files of counts.
    output
        The zarr store to write. If it holds an unfinished run of the same job, only the rest is
        done. By default it is a temporary one, which lasts as long as the process.
    models
        Any of "funnel" (seasons, reductions and outbreaks), "epicast" (trends), "ensemble" (the
        best forecasts), "nowcast" (late reports), "alarms" (unusual counts), "finalsize" and
        "wave". By default all but the last two, and the nowcast only if the tensor has revisions.
        "seir", or the path of a model's TOML file, fits a compartmental model by its likelihood.
    target
        "cases", "deaths", or "active", which needs recoveries.
    horizon
        Steps to forecast. By default, 7 days, 4 weeks or 3 months.
    since, until
        Use no data before, or after, this date.
    diseases, locations
        Fit only these.
    lead
        Other variables, covariates or diseases of the tensor that may run ahead of the target, for
        the ensemble. For deaths it is by default the cases.
    seed
        Of the random numbers.
    set_aside
        Forecast as if this many of the latest steps were not yet reported.
    config
        A TOML file of these settings, named as their flags are. A table such as
        `[disease.MEASLES]` holds one disease's own. A keyword wins over the file.
    dry_run
        Write nothing, and return an estimate of what the run would take.
    overwrite
        Replace the epidask store that is at `output`.
    client, workers, scheduler, scheduler_file, cluster
        Where to run; give at most one, or `cluster` with `workers`. They are a
        `distributed.Client`; a number of local processes; the address or the file of a running
        scheduler; or "slurm", "pbs" or the path of a profile. By default the run is on this
        machine.
    progress
        Print the progress on stderr.
    in_allocation
        Start the `cluster`'s workers inside the batch job that this runs in.
    **more
        The reading options of `ingest`. Its `location`, `disease` and `population` are here called
        `location_column`, `disease_column` and `population_from`. `fix` and `bounds` may also be
        mappings, such as `{"delta": 0.5}` and `{"gamma": (0.01, 0.05)}`.

    Returns
    -------
    An xarray DataTree with the counts at its root and one group for each model. A series that is
    skipped or fails has the reason in `note`, and a failure also gives a warning. For `dry_run`, a
    dict of the `tasks`, `core_hours`, `most_workers` that would help, `worker_bytes` of memory,
    `result_bytes` and `result_files`.

    Examples
    --------
    >>> import pandas as pd
    >>> weeks = pd.date_range("2024-10-05", periods=8, freq="7D")
    >>> table = pd.DataFrame({"date": weeks, "cases": [12, 20, 17, 41, 66, 58, 140, 215]})
    >>> result = epidask.fit(table, models=["epicast", "ensemble"], cumulative=False)
    >>> result["ensemble/forecast"].dims
    ('disease', 'location', 'horizon')
    >>> result["epicast/chance_rising"].item() > 0.9
    True
    """
    reading, more = split_reading(more)
    options = fit_options(
        models,
        stored_files(output, overwrite),
        target=target,
        horizon=horizon,
        since=since,
        until=until,
        diseases=diseases,
        locations=locations,
        lead=lead,
        seed=seed,
        set_aside=set_aside,
        **more,
    )
    where = Where(client, workers, scheduler, scheduler_file, cluster, in_allocation)
    request = preparing.Request("fit", inputs, output_path(output), options, reading, overwrite)
    if not dry_run:
        return preparing.complete(request, where, progress)
    found = estimate.estimate(request)
    if cluster is not None:
        estimate.check_profile(found, profiles.load(cluster), workers)
    return found
