"""From what the user passed to the tensor that a run works on."""

import difflib
import logging
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from epidask.errors import EpidaskError, InputError, OptionError
from epidask.jobs.options import Options
from epidask.readers.arrays import as_tensor, holds_arrays
from epidask.readers.files import read_files
from epidask.readers.options import Notes, ReadOptions, listed
from epidask.store.staging import recover
from epidask.store.tensor import axis_of

PathLike = str | os.PathLike[str]
Inputs = PathLike | Sequence[PathLike] | xr.Dataset | xr.DataArray
Result = PathLike | xr.DataTree | xr.Dataset
"""A store's path, or what `fit`, `update`, `backtest` or `group` returned."""
logger = logging.getLogger("epidask")


def paths_of(inputs: Inputs) -> list[Path]:
    """The paths among `inputs`; none for data in memory."""
    if isinstance(inputs, xr.Dataset | xr.DataArray):
        return []
    given = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    paths = [Path(str(each)) for each in given]
    if not paths:
        raise OptionError("No input was given. Name a tensor, or files of counts.")
    for path in paths:
        recover(path)
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path.")
    return paths


def path_of(result: Result) -> Path:
    if not isinstance(result, xr.DataTree | xr.Dataset):
        return Path(result)
    if "epidask_kind" not in result.attrs or "source" not in result.encoding:
        raise OptionError(
            "This is not a whole result of epidask. Pass what it returned, or its path."
        )
    return Path(result.encoding["source"])


def check_apart(inputs: Sequence[Path], output: Path) -> None:
    for path in inputs:
        if path.resolve().is_relative_to(output.resolve()) or output.resolve().is_relative_to(
            path.resolve()
        ):
            raise OptionError(
                f"The output {output} would overwrite the input {path}. Choose another -o."
            )


def open_inputs(inputs: Inputs) -> xr.Dataset:
    paths, notes = paths_of(inputs), Notes()
    if isinstance(inputs, xr.Dataset | xr.DataArray):
        tensor = as_tensor(inputs, ReadOptions(), notes)
        # It may have been changed since it was opened.
        tensor.encoding.pop("source", None)
    elif len(paths) == 1 and holds_arrays(paths[0]):
        tensor = as_tensor(paths[0], ReadOptions(), notes)
        tensor.encoding["source"] = str(paths[0])
    else:
        try:
            tensor = read_files(paths, ReadOptions(), notes)
        except EpidaskError as error:
            if " --" not in str(error):
                raise
            raise OptionError(
                f"{error} These are options of `epidask ingest`: run it first."
            ) from None
    for line in notes.lines():
        logger.info(line)
    return tensor


def _places(tensor: xr.Dataset, dim: str, wanted: Sequence[str]) -> list[int]:
    labels = [*map(str, tensor[dim].values)]
    folded = {label.casefold(): index for index, label in enumerate(labels)}
    places = set()
    for name in wanted:
        if name.casefold() not in folded:
            close = [
                labels[folded[each]] for each in difflib.get_close_matches(name.casefold(), folded)
            ]
            raise OptionError(
                f"The input has no {dim} {name!r}. Choose from {listed(close or labels)}."
            )
        places.add(labels.index(name) if name in labels else folded[name.casefold()])
    return sorted(places)


def select(tensor: xr.Dataset, options: Options) -> xr.Dataset:
    """The chosen diseases and locations, with nothing after `until`."""
    needed = {"active": "recovered"}.get(options.target, options.target)
    if needed not in tensor:
        raise OptionError(
            f"--target {options.target} needs `{needed}`, which the input lacks. Ingest it too, or "
            "use --target cases."
        )
    for dim, wanted in (("disease", options.diseases), ("location", options.locations)):
        if wanted:
            tensor = tensor.isel({dim: _places(tensor, dim, wanted)})
    dates = axis_of(tensor).dates
    first = np.searchsorted(dates, np.datetime64(options.since)) if options.since else 0
    end = (
        np.searchsorted(dates, np.datetime64(options.until), "right")
        if options.until
        else dates.size
    )
    if first >= end:
        raise OptionError(
            f"--since and --until leave no data, which runs from {dates[0]} to {dates[-1]}."
        )
    return tensor.isel(time=slice(int(end)))
