"""Setting up a result store, or checking that an existing one can be resumed, and running it."""

import json
import uuid
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import xarray as xr

from epidask.engine.options import Options, flag
from epidask.errors import EpidaskError, InputError, StoreError
from epidask.jobs.inputs import (
    Inputs,
    advising,
    check_apart,
    columns_used,
    open_inputs,
    paths_of,
    select,
)
from epidask.jobs.notes import warn_of_notes
from epidask.jobs.runs import Run, create_group, run_of, suited
from epidask.numerics.collector import seldom_collecting
from epidask.readers.options import ReadOptions
from epidask.runtime import provenance
from epidask.runtime.connection import Where
from epidask.runtime.runner import Runner
from epidask.store import rechunking
from epidask.store.arrays import seal, set_attrs
from epidask.store.integrity import check_metadata, lost_counts
from epidask.store.opening import open_dataset, open_tree, with_stored_covariates
from epidask.store.rechunking import Spread
from epidask.store.root import amend, check_replaceable, own_attrs, start_store
from epidask.store.schema import COVARIATES
from epidask.store.staging import remove, sole_writer, staged
from epidask.store.survey import Pass, Survey, is_large, survey
from epidask.store.tensor import Header
from epidask.version import __version__


@dataclass(frozen=True)
class Request:
    """A fit or a backtest, as the user asked for it."""

    kind: str
    inputs: Inputs
    output: Path
    options: Options
    reading: ReadOptions
    overwrite: bool


def _describe(request: Request, path: Path, tensor: xr.Dataset, **attrs: Any) -> None:
    """Begin a store at `path`, with the attributes that say what is run on the tensor."""
    header = Header.of(tensor)
    kind = request.kind
    options = request.options
    attrs |= {
        name: tensor.attrs[name]
        for name in ("vintages", "total_label", "doubts", "source_files", COVARIATES)
        if name in tensor.attrs
    }
    start_store(
        path,
        kind,
        options.flat(),
        seed=options.seed,
        inputs=json.dumps([str(each.resolve()) for each in paths_of(request.inputs)]),
        input_options=json.dumps(request.reading.given()),
        frequency=header.axis.frequency,
        **provenance.attributes(),
        **attrs,
    )


def start(
    request: Request, path: Path, tensor: xr.Dataset, spread: Spread | None, **attrs: Any
) -> Run:
    """Return the run of a new store at `path`, which holds the tensor but no group yet."""
    _describe(request, path, tensor, **attrs)
    found = survey(tensor, path, spread)
    set_attrs(path, fingerprint=found.fingerprint)
    return run_of(request.kind, path, tensor, found, request.options)


def _start_before_copying(request: Request, path: Path, tensor: xr.Dataset, spread: Spread) -> Run:
    """Return the run of a new store at `path`, whose counts are copied as the models begin.

    Until then it has no fingerprint, and workers know it by a random name.
    """
    name = uuid.uuid4().hex
    _describe(request, path, tensor, copying=name)
    copy = Pass(tensor, path)
    found = Survey(name, copy.last_reports(spread))
    copy.copy_to = request.output
    return replace(run_of(request.kind, path, tensor, found, request.options), copy=copy)


def _refusal(path: Path, reason: str) -> StoreError:
    return StoreError(f"{path} {reason}. Choose another -o, or give --overwrite to start anew.")


def _check_same_job(path: Path, attrs: dict[str, Any], options: Options) -> None:
    if attrs["epidask_version"] != __version__:
        raise _refusal(
            path, f"was begun by epidask {attrs['epidask_version']}, and this is {__version__}"
        )
    if options.forecasters:
        raise _refusal(
            path, "exists, and whether your own forecaster has changed since cannot be told"
        )
    if attrs.get("updates"):
        raise _refusal(path, "has been carried on by `epidask update`, so it cannot be resumed")
    before = json.loads(attrs["options"])
    now = json.loads(json.dumps(options.flat()))
    if changed := [name for name in now if before.get(name) != now[name] and name != "settings"]:
        name = changed[0]
        if name == "model_files":
            raise _refusal(path, "was made with another file for its model")
        what = "these settings of diseases:" if name == "by_disease" else flag(name)
        raise _refusal(path, f"was made with {what} {before.get(name)}, not {now[name]}")


def _resumed(
    kind: str,
    path: Path,
    attrs: dict[str, Any],
    tensor: xr.Dataset,
    options: Options,
    spread: Spread | None,
) -> Run:
    _check_same_job(path, attrs, options)
    check_metadata(path)
    found = survey(tensor, None, spread)
    if found.fingerprint != attrs["fingerprint"]:
        raise _refusal(
            path, "was made from another input (for appended steps, use `epidask update`)"
        )
    try:
        copy = with_stored_covariates(open_dataset(path), path)
        whole = (
            not lost_counts(path) and survey(copy, None, spread).fingerprint == found.fingerprint
        )
    except EpidaskError:
        whole = False
    if not whole:
        survey(tensor, path, spread)
    return replace(run_of(kind, path, tensor, found, options), resuming=True)


def checked(request: Request) -> tuple[xr.Dataset, dict[str, Any] | None]:
    """Return the tensor to work on, and the attributes of the store if it is to be resumed."""
    paths = paths_of(request.inputs)
    output = request.output
    check_apart(paths, output)
    attrs = own_attrs(output) or {}
    resuming = attrs.get("epidask_kind") == request.kind and not request.overwrite
    if not resuming:
        check_replaceable(output, request.overwrite)
    with advising(request.kind, paths, output, request.reading):
        tensor = open_inputs(request.inputs, request.reading, columns_used(request.options))
    return select(tensor, request.options), attrs if resuming and "fingerprint" in attrs else None


def prepare(request: Request, spread: Spread | None) -> Run | None:
    """Set up the store, whose lock the caller holds.

    Without workers to `spread` it over, a large tensor is left unread and there is no run yet.
    """
    tensor, attrs = checked(request)
    request = replace(request, options=suited(request.options, tensor))
    kind = request.kind
    output = request.output
    options = request.options
    if spread is None and is_large(tensor):
        if attrs is None:
            with staged(output) as draft:
                start_store(draft, kind, options.flat())
        else:
            _check_same_job(output, attrs, options)
        return None
    if attrs is not None:
        return _resumed(kind, output, attrs, tensor, options, spread)
    # An earlier result stays until the whole input has proved sound.
    earlier = own_attrs(output)
    is_new = not earlier or (earlier.get("epidask_kind") == kind and "fingerprint" not in earlier)
    with staged(output) as draft:
        if spread and is_new and is_large(tensor) and not rechunking.is_needed(tensor):
            run = _start_before_copying(request, draft, tensor, spread)
        else:
            run = start(request, draft, tensor, spread)
        for group in run.groups:
            create_group(run, Header.of(tensor), group)
        seal(draft)
    return replace(run, spec=replace(run.spec, path=output.resolve()))


@seldom_collecting()
def complete(request: Request, where: Where, progress: bool) -> xr.DataTree:
    output = request.output
    with (
        sole_writer(output) as announce,
        closing(Runner(where, output, progress, announce)) as runner,
    ):
        run = prepare(request, runner.map)
        assert run is not None
        try:
            plan = run.execute(runner)
        except InputError:
            if run.copy:
                runner.close()
                remove(output)
            raise
        if run.copy:
            amend(output, copying=None)
    warn_of_notes(output, plan, run)
    return open_tree(output)
