"""From what the user passed to the tensor that a run works on."""

import atexit
import contextlib
import difflib
import json
import logging
import shutil
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePath
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from epidask.engine.options import Options
from epidask.engine.reports import Reports, revisions_in_steps
from epidask.errors import EpidaskWarning, InputError, OptionError
from epidask.measure import Measure
from epidask.models.compartmental import known
from epidask.models.registry import MODELS, declaration_of
from epidask.places import PathLike, is_place, place
from epidask.readers.notes import Notes
from epidask.readers.options import ReadOptions, flags_of
from epidask.readers.questions import Question
from epidask.readers.read import Source, read_files, with_all_covariates
from epidask.readers.tensor.from_arrays import as_dataset, as_tensor, holds_arrays
from epidask.readers.vocabulary import words
from epidask.store import covariates, schema
from epidask.store.labels import BASE, labels_of, renamed
from epidask.store.schema import REVISION_FIELDS, SERIES
from epidask.store.staging import recover
from epidask.store.tensor import axis_of
from epidask.wording import listed

Inputs: TypeAlias = PathLike | Sequence[PathLike] | xr.Dataset | xr.DataArray | pd.DataFrame
# The reading options that need no pass over the counts.
_OF_ARRAYS = {
    "time",
    "location",
    "disease",
    "value",
    "deaths",
    "recovered",
    "cumulative",
    "measure",
    "denominator",
    "disease_name",
    "location_name",
    "by",
    "covariate",
    "covariates",
}
logger = logging.getLogger("epidask")


def paths_of(inputs: Inputs) -> list[Path]:
    """Return the paths among `inputs`; none for data in memory."""
    if isinstance(inputs, xr.Dataset | xr.DataArray | pd.DataFrame | pd.Series):
        return []
    given: Any = [inputs] if is_place(inputs) else inputs
    paths = [*map(place, given)]
    if not paths:
        raise OptionError("No input was given. Name a tensor, or files of counts.")
    for path in paths:
        recover(path)
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path.")
    return paths


def check_apart(inputs: Sequence[Path], output: Path) -> None:
    for path in inputs:
        one, other = (PurePath(str(each.resolve())) for each in (path, output))
        if one.is_relative_to(other) or other.is_relative_to(one):
            raise OptionError(
                f"The output {output} would overwrite the input {path}. Choose another -o."
            )


def in_memory(inputs: Inputs) -> list[Source]:
    if isinstance(inputs, xr.Dataset | xr.DataArray):
        return [as_dataset(inputs)]
    if isinstance(inputs, pd.Series):
        return [inputs.to_frame(inputs.name or "cases")]
    return [inputs] if isinstance(inputs, pd.DataFrame) else []


@contextlib.contextmanager
def advising(
    verb: str, paths: Sequence[Path], output: Path | None, reading: ReadOptions
) -> Iterator[None]:
    """Give a question on the input the command that its answers are to be added to."""
    try:
        yield
    except Question as question:
        question.beside_a_run = verb not in ("ingest", "group")
        target = ["-o", str(output)] if output else []
        given = flags_of(reading.given(), question.beside_a_run)
        question.command = ["epidask", verb, *([*map(str, paths)] or ["TABLE"]), *target, *given]
        raise


def warn_of_doubts(notes: Notes) -> None:
    for doubt in notes.lines(doubts=True):
        warnings.warn(doubt, EpidaskWarning, stacklevel=3)


def suits_arrays(reading: ReadOptions) -> bool:
    return reading.given().keys() <= _OF_ARRAYS


def columns_used(options: Options) -> list[str]:
    """Return the names of the covariates that a run's options and models' files use."""
    of_files = [
        name for each in options.compartmental for name in known.model_of(each, options).covariates
    ]
    return [*options.lead, *(name for name, _ in known.effects(options).values()), *of_files]


def open_inputs(inputs: Inputs, reading: ReadOptions, used: Sequence[str] = ()) -> xr.Dataset:
    """Return the tensor. Arrays are read as they are needed, and tables at once.

    A table's columns that the run has `used` by name are kept as covariates.
    """
    paths = paths_of(inputs)
    notes = Notes()
    notes.used = list(used)
    (first, *others) = in_memory(inputs) or paths
    plain = suits_arrays(reading)
    if plain and isinstance(first, xr.Dataset):
        tensor = with_all_covariates(as_tensor(first, reading, notes), reading, notes)
        # It may have been changed since it was opened.
        tensor.encoding.pop("source", None)
    elif plain and len(paths) == 1 and holds_arrays(paths[0]):
        tensor = with_all_covariates(as_tensor(paths[0].resolve(), reading, notes), reading, notes)
        tensor.encoding["source"] = str(paths[0].resolve())
    else:
        tensor = read_files([first, *others], reading, notes)
    for line in notes.lines():
        logger.info(line)
    warn_of_doubts(notes)
    return tensor


def _like(name: str, labels: Sequence[str]) -> list[str]:
    """Return the labels that are a name's initials or have it as theirs, that hold it, or that are
    spelt nearly so.
    """

    def forms(text: str) -> tuple[str, str]:
        kept = [word for word in words(text) if word not in ("of", "and", "the")]
        return "".join(kept), "".join(word[0] for word in kept)

    whole, initials = forms(name)
    spelt = {label: forms(label) for label in labels}
    short = [
        label
        for label, (a, b) in spelt.items()
        if len(a) > 1
        and (
            whole in (a, b)
            or initials.startswith(a)
            or (len(initials) > 1 and a.startswith(initials) and len(a) < 4)
        )
    ]
    holding = [label for label, (a, _) in spelt.items() if len(whole) > 3 and whole in a]
    near = difflib.get_close_matches(whole, {a for a, _ in spelt.values()})
    return list(
        dict.fromkeys(
            [
                *short,
                *holding,
                *(label for each in near for label in spelt if spelt[label][0] == each),
            ]
        )
    )


def places_of(tensor: xr.Dataset, dim: str, wanted: Sequence[str]) -> list[int]:
    labels = [*map(str, tensor[dim].values)]
    names = [*map(str, tensor[f"{dim}_name"].values)] if f"{dim}_name" in tensor else []
    uses = Counter(names)
    folded = {name.casefold(): index for index, name in enumerate(names) if uses[name] == 1}
    folded |= {label.casefold(): index for index, label in enumerate(labels)}
    # A disease's name stands for all its strata.
    bases = (
        [str(each).casefold() for each in tensor[BASE].values]
        if dim == "disease" and BASE in tensor
        else []
    )
    places: set[int] = set()
    for name in wanted:
        if name.casefold() in bases:
            places |= {at for at, base in enumerate(bases) if base == name.casefold()}
        elif name.casefold() in folded:
            places.add(labels.index(name) if name in labels else folded[name.casefold()])
        else:
            close = _like(name, labels)
            raise OptionError(
                f"The input has no {dim} {name!r}. Choose from {listed(close or labels)}."
            )
    return sorted(places)


def _as_known(tensor: xr.Dataset, day: np.datetime64) -> xr.Dataset:
    """Return the tensor without the revisions that were published after `day`."""
    vintages = [each for each in json.loads(tensor.attrs.get("vintages", "[]")) if each <= str(day)]
    tensor = tensor.assign_attrs(
        {"vintages": json.dumps(vintages)} if "vintages" in tensor.attrs else {}
    )
    if "revisions" not in tensor:
        return tensor
    axis = axis_of(tensor)
    counts = covariates.without(tensor).compute().copy(deep=True)
    tensor = tensor.assign(counts).drop_encoding()
    record = tensor["revisions"].values
    present = [name for name in SERIES if name in tensor]
    for disease, steps in enumerate(revisions_in_steps(record, axis)):
        values = {name: tensor[name].values[disease] for name in present}
        for name, then in (
            Reports(values, {}, "", revisions=steps).as_known(axis.length - 1).values.items()
        ):
            values[name][:] = then
    record[record[..., REVISION_FIELDS.index("until")] > day.astype(int)] = np.nan
    return tensor


def _leading_diseases(tensor: xr.Dataset, options: Options) -> list[str]:
    variables = [name for name in SERIES if name in tensor and name != options.target]
    variables += covariates.names_of(tensor)
    diseases = [*map(str, tensor["disease"].values)]
    leading = [name for name in options.lead if name not in variables]
    for name in leading:
        if name.casefold() not in map(str.casefold, diseases):
            raise OptionError(
                f"--lead {name!r} is neither another variable, a covariate nor a disease of the "
                f"input. Choose from {listed([*variables, *diseases])}, or keep its column with "
                "--covariate."
            )
    return leading


def _with_free_names(tensor: xr.Dataset, options: Options) -> xr.Dataset:
    """Return the tensor with any coordinate renamed that has the name of a result's variable or
    dimension.
    """
    models = [*MODELS.values(), *(declaration_of(name, options) for name in options.compartmental)]
    variables = [each for model in models for each in model.variables]
    variables += [*schema.PROGRESS, *schema.BACKTEST, *schema.NOWCAST_BACKTEST]
    taken = {
        *(model.name for model in models),
        schema.COVARIATES,
        "group",
        "variable",
        "value",
        "date",
        "text",
        *(name for each in variables for name in (each.name, *each.dims)),
    }
    names = {name: f"source_{name}" for name in labels_of(tensor) if name in taken}
    for old, new in names.items():
        logger.info("the coordinate %r is called %r in the result, which has its own", old, new)
    return renamed(tensor, names) if names else tensor


def select(tensor: xr.Dataset, options: Options) -> xr.Dataset:
    """Return the chosen diseases and locations, with nothing after `until`."""
    needed = {"active": "recovered"}.get(options.target, options.target)
    if needed not in tensor:
        raise OptionError(
            f"--target {options.target} needs `{needed}`, which the input lacks. Ingest it too, or "
            "use --target cases."
        )
    if options.target == "active" and not Measure.of(tensor["cases"].attrs).is_count:
        raise OptionError(
            "--target active needs counts, which these values are not. Use --target cases."
        )
    for name in options.by_disease or ():
        try:
            places_of(tensor, "disease", [name])
        except OptionError as error:
            raise OptionError(f"The settings have a table [disease.{name}]. {error}") from None
    tensor = _with_free_names(tensor, options)
    beside = [*covariates.names_of(tensor), *covariates.of_locations(tensor)]
    for name in options.compartmental:
        known.check_tensor(
            known.model_of(name, options), options, beside, tensor.attrs["frequency"]
        )
    leading = _leading_diseases(tensor, options)
    diseases = [*options.diseases, *leading] if options.diseases else []
    for dim, wanted in (("disease", diseases), ("location", options.locations)):
        if wanted:
            tensor = tensor.isel({dim: places_of(tensor, dim, wanted)})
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
    if options.until:
        tensor = covariates.until(tensor, np.datetime64(options.until))
    return (
        _as_known(tensor.isel(time=slice(int(end))), dates[end - 1]) if end < dates.size else tensor
    )


def output_path(output: PathLike | None) -> Path:
    """Return the output's path, or else that of a temporary store which lasts as long as the
    process.
    """
    if output is not None:
        if (
            place(output).suffix.lower() in (".csv", ".tsv", ".parquet", ".nc", ".xlsx", ".html")
            and not place(output).is_dir()
        ):
            then = "report" if place(output).suffix == ".html" else "collect"
            raise OptionError(
                f"{output}: a result is a zarr store, not a single file. Give -o result.zarr, "
                f"then run `epidask {then} result.zarr -o {output}`."
            )
        return place(output)
    folder = tempfile.mkdtemp(prefix="epidask-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder, "result.zarr")
