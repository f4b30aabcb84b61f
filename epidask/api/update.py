"""Carrying forecasts on over new time steps."""

import json
import warnings
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from epidask.api.fit import fit_options
from epidask.api.status import whole_status
from epidask.errors import EpidaskWarning, InputError, StoreError
from epidask.jobs import notes, preparing, runs
from epidask.jobs.inputs import Inputs, columns_used, logger, open_inputs, paths_of, select
from epidask.models.registry import MODELS, declaration_of
from epidask.places import PathLike, Result, path_of
from epidask.readers.options import ReadOptions
from epidask.runtime.connection import Where
from epidask.runtime.runner import Runner
from epidask.store import schema
from epidask.store.arrays import Group, seal
from epidask.store.ledger import Record, read_records, write_record
from epidask.store.opening import open_tree
from epidask.store.root import own_attrs, require
from epidask.store.staging import sole_writer, staged
from epidask.store.survey import survey
from epidask.store.tensor import Header
from epidask.version import __version__

_ADDED_LATER = {"status": "skipped", "note": "added after this model was fitted"}


def _keep_group(
    run: runs.Run, header: Header, name: str, old: xr.Dataset, ledger: list[Record | None]
) -> None:
    """Copy a model that is not carried on onto the new tensor's coordinates."""
    runs.create_group(
        run,
        header,
        name,
        {str(dim): old[dim].values for dim in old.dims if dim not in header.coords},
    )
    group = Group(run.spec.path, name)
    # A variable that an earlier release did not have stays missing.
    for variable in (
        each
        for each in (*declaration_of(name, run.spec.options).variables, *schema.PROGRESS[:2])
        if each.name in old
    ):
        fill = {
            "text": _ADDED_LATER.get(variable.name, ""),
            "date": np.datetime64("NaT", "ns"),
            "number": np.nan,
        }
        grown = {dim: header.coords[dim] for dim in variable.dims[1:] if dim in header.coords}
        for disease, label in enumerate(header.diseases):
            before = old[variable.name].isel(disease=np.flatnonzero(old["disease"].values == label))
            before = before.astype(object) if variable.kind == "text" else before
            values = before.reindex({"disease": [label], **grown}, fill_value=fill[variable.kind])
            group.write({"disease": disease}, **{variable.name: values.values[0]})
    # The regions have changed, so the first record now vouches for all that was copied.
    copied = list(group.written)
    for index, record in enumerate(ledger):
        write_record(
            group, index, replace(record or Record(), written=[] if index else copied, held=[])
        )


def _check_continues(path: Path, old: Header, new: Header) -> None:
    lost = {*old.diseases} - {*new.diseases} or {*old.locations} - {*new.locations}
    if (
        lost
        or new.axis.frequency != old.axis.frequency
        or not np.isin(old.axis.dates, new.axis.dates).all()
    ):
        raise InputError(
            f"The input lacks {f'{lost.pop()!r}' if lost else 'some dates'} that {path} was "
            "fitted on. "
            "Add to the tensor with `ingest --append`, or run `fit` anew."
        )


def update(
    result: Result,
    inputs: Inputs | None = None,
    *,
    until: str | None = None,
    client: Any = None,
    workers: int | None = None,
    scheduler: str | None = None,
    scheduler_file: PathLike | None = None,
    cluster: PathLike | None = None,
    progress: bool = False,
) -> xr.DataTree:
    """Carry a fit's nowcast, alarms, trends and forecasts on over new reports.

    Other models keep their fit and their origin. The store is replaced only when the update is
    complete.

    Parameters
    ----------
    result
        What `fit` returned, or its path.
    inputs
        The data with its new steps, as for `fit`. By default, the files that the fit was made from.
    until
        Use no data after this date.
    client, workers, scheduler, scheduler_file, cluster, progress
        As for `fit`.

    Returns
    -------
    The result, as `fit` returns it.

    Examples
    --------
    >>> tensor = epidask.simulate(diseases=1, locations=4, steps=156)
    >>> result = epidask.fit(tensor.isel(time=slice(150)), models="epicast")
    >>> epidask.update(result, tensor).sizes["time"]
    156
    """
    path = path_of(result)
    where = Where(client, workers, scheduler, scheduler_file, cluster)
    require(path, "fit")
    with sole_writer(path) as announce, closing(Runner(where, path, progress, announce)) as runner:
        attrs = require(path, "fit")
        with warnings.catch_warnings():
            # What there was to say of the options was said by the fit.
            warnings.simplefilter("ignore", EpidaskWarning)
            options = fit_options(**json.loads(attrs["options"]) | {"until": until})
        streaming = [name for name, model in MODELS.items() if model.streaming]
        carried = [model for model in options.models if model in streaming]
        if not carried:
            raise StoreError(
                f"{path} holds no {' or '.join(streaming)} forecasts to carry on. Run `fit` anew."
            )
        if whole_status(path)["pending"]:
            raise StoreError(f"{path} is unfinished. Run its `fit` command again first.")
        if inputs is None and not (inputs := json.loads(attrs["inputs"])):
            raise StoreError(
                f"{path} was fitted on data in memory. Pass the new data as the input."
            )
        # The options that the fit read its files with do not suit a tensor.
        files = paths_of(inputs)
        ready = len(files) == 1 and (own_attrs(files[0]) or {}).get("epidask_kind") == "tensor"
        again = [str(each.resolve()) for each in files] == json.loads(attrs["inputs"])
        reading = ReadOptions(
            **json.loads(attrs.get("input_options", "{}")) if again or not ready else {}
        )
        tensor = select(open_inputs(inputs, reading, columns_used(options)), options)
        old = open_tree(path)
        # A tensor that has gained revisions gains a nowcast.
        carried += [
            model
            for model in runs.suited(options, tensor).models
            if model in streaming and model not in carried
        ]
        options = replace(options, models=[*options.models, *carried])
        request = preparing.Request("fit", inputs, path, options, reading, overwrite=True)
        if survey(tensor, None, runner.map).fingerprint == attrs["fingerprint"]:
            logger.info("the input has not changed, so there is nothing to do")
            return old
        header = Header.of(tensor)
        before = Header.of(old.to_dataset())
        _check_continues(path, before, header)
        earlier = int(header.axis.step_of(before.axis.start))
        with staged(path) as draft:
            run = preparing.start(
                request, draft, tensor, runner.map, updates=attrs.get("updates", 0) + 1
            )
            # Another version's state may mean something else, so then the warm-up is run anew.
            if attrs["epidask_version"] == __version__:
                run = replace(run, spec=replace(run.spec, previous=path.resolve()))
            for model in options.models:
                if model in carried:
                    runs.create_group(run, header, model)
                else:
                    _keep_group(
                        run,
                        header,
                        model,
                        declaration_of(model, options).rebased(old[model].to_dataset(), earlier),
                        read_records(Group(path, model)),
                    )
                    logger.info("%s keeps its fit and its origin; run `fit` to renew it", model)
            seal(draft)
            plan = run.execute(runner, carried)
    notes.warn_of_notes(path, plan, run)
    return open_tree(path)
