"""The main job, as a detached batch job."""

import warnings
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from epidask.api.config import configurable
from epidask.api.fit import fit_options, stored_files
from epidask.engine.options import GENERAL, Options, flag
from epidask.errors import EpidaskError, EpidaskWarning, OptionError
from epidask.jobs import estimate, preparing
from epidask.jobs.inputs import Inputs, logger, output_path, paths_of
from epidask.models.registry import checked_options, declared_options
from epidask.places import PathLike
from epidask.readers.options import flags_of, split_reading
from epidask.runtime import job_scripts, profiles
from epidask.runtime.queues import queue_of
from epidask.store.staging import cannot_write, sole_writer


def _flags(options: Options, given: Collection[str], output: Path) -> list[str]:
    """Return the flags that give the job these options again, over the settings in the store."""
    defaults = GENERAL | {name: each.default for name, each in declared_options().items()}
    flags = []
    chosen = options.flat()
    # No such file is in the store, so the job takes the text that the store's options have.
    chosen["models"] = tuple(
        str(output / f"{name}.toml") if name in options.compartmental else name
        for name in options.models
    )
    del chosen["model_files"]
    given = {*given, "models"} if options.compartmental else given
    if chosen.pop("by_default"):
        del chosen["models"]
    for name, value in chosen.items():
        if name not in given if options.settings else value == defaults[name]:
            continue
        if isinstance(value, bool):
            # Only `sharing` has a flag for either value.
            flags += [flag(name, value)] if value != defaults[name] or name == "sharing" else []
        elif isinstance(value, dict):
            flags += [
                f"{flag(name)}={key}={':'.join(map(str, each)) if isinstance(each, list) else each}"
                for key, each in value.items()
            ]
        else:
            flags += [
                f"{flag(name)}={each}"
                for each in (value if isinstance(value, tuple | list) else [value])
            ]
    return flags


@configurable
def submit(
    inputs: Inputs,
    output: PathLike,
    *,
    cluster: PathLike | None = None,
    workers: int | None = None,
    nodes: int | None = None,
    dry_run: bool = False,
    config: PathLike | None = None,
    overwrite: bool = False,
    **options: Any,
) -> str:
    """Submit `fit` as a batch job, which goes on after this process has ended.

    The input is checked and the store is set up before anything is submitted.

    Parameters
    ----------
    inputs, output
        As for `fit`, but they must be paths that the job can reach.
    cluster
        "slurm", "pbs" or the path of a profile.
    workers
        The most workers that the job starts, in jobs of their own.
    nodes
        Instead, run the workers inside one allocation of this many nodes.
    dry_run
        Only return the job's script, and log an estimate of what the run would take.
    config, overwrite
        As for `fit`. The job takes its settings from the store, and not from the file.
    **options
        The options of `fit` for the models and for reading.

    Returns
    -------
    The job's id, or for `dry_run` its script.

    Examples
    --------
    >>> tensor = epidask.simulate("tensor.zarr", steps=156, overwrite=True)
    >>> "#SBATCH" in epidask.submit("tensor.zarr", "fit.zarr", cluster="slurm", dry_run=True)
    True
    """
    if cluster is None:
        raise OptionError("Say where to submit it: give --cluster slurm, pbs or a profile's path.")
    profile = profiles.load(cluster)
    path = output_path(output).resolve()
    paths = paths_of(inputs)
    if not paths:
        raise OptionError("A batch job cannot see data in memory. Write it with `ingest` first.")
    if min(1 if workers is None else workers, 1 if nodes is None else nodes) < 1:
        raise OptionError("--workers and --nodes must be 1 or more.")
    given = options.pop("given", {})
    reading, options = split_reading(options)
    chosen = fit_options(stored=stored_files(path, overwrite), **options)
    # No --overwrite: a job that is requeued must resume.
    arguments = [
        "fit",
        *(str(each.resolve()) for each in paths),
        "-o",
        str(path),
        *_flags(
            replace(
                chosen,
                of_models=dict(chosen.of_models)
                | checked_options({name: given[name] for name in given.keys() & chosen.of_models}),
            ),
            given,
            path,
        ),
    ]
    arguments += flags_of(reading.given(), beside_a_run=True)
    arguments.append(f"--cluster={Path(profile.source).resolve()}")
    arguments += ["--in-allocation"] if nodes else [f"--workers={workers}"] if workers else []
    script = job_scripts.driver_script(profile, path, arguments, nodes)
    request = preparing.Request("fit", inputs, path, chosen, reading, overwrite)
    if dry_run:
        try:
            found = estimate.estimate(request)
        except EpidaskError as error:
            # The script may be wanted before its input is ready.
            warnings.warn(f"the job would fail as it stands: {error}", EpidaskWarning, stacklevel=3)
            return script
        logger.info(estimate.in_words(found))
        most = nodes * profile.settings["processes"] if nodes else workers
        estimate.check_profile(found, profile, most)
        return script
    job_scripts.require_command(profile, "submit")
    with sole_writer(path):
        preparing.prepare(request, None)
    try:
        job_scripts.log_folder(profile, path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise cannot_write(error.filename, error) from None
    return queue_of(profile).submit(script).partition(";")[0]
