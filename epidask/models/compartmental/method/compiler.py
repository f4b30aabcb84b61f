"""A model's filter as machine code, which is made once for each model and machine."""

import contextlib
import functools
import hashlib
import importlib.util
import os
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding

from epidask.models.compartmental.method.model_file import ModelFile, read
from epidask.numerics import jit
from epidask.numerics.arrays import Array

LANES = 40
"""The most sets of parameters that one call of the kernel takes."""
_VECTOR = 8 if binding.get_host_cpu_features().get("avx512f") else 4
_ONE_AT_A_TIME = threading.Lock()


def _key(model: ModelFile) -> str:
    """Return a hash of all that the source depends on. Priors and comments are no part of it."""
    flows = [(each.source, each.target, repr(each.rate), each.is_noisy) for each in model.flows]
    stated = repr((list(model.compartments), flows, model.reported, model.in_rates, LANES))
    writer = Path(__file__).with_name("filter_source.py").read_bytes()
    return hashlib.sha256(stated.encode() + writer).hexdigest()[:20]


def _is_whole(file: Path) -> bool:
    """Return whether a written source still has the checksum on its last line."""
    try:
        source, _, checksum = file.read_bytes().rpartition(b"# ")
    except OSError:
        return False
    return hashlib.sha256(source).hexdigest().encode() == checksum


def _write(model: ModelFile, file: Path) -> None:
    # SymPy is slow to load, and is needed only here.
    from epidask.models.compartmental.method.filter_source import source_of

    source = source_of(model, LANES, _VECTOR).encode()
    draft = file.with_suffix(f".{os.getpid()}.{os.urandom(4).hex()}")
    draft.write_bytes(source + b"# " + hashlib.sha256(source).hexdigest().encode())
    draft.replace(file)


@functools.cache
def _temporary_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="epidask-")


def _source_file(model: ModelFile) -> Path:
    """Return the file with the filter's source. Numba caches only what is in a real file."""
    name = f"epidask_filter_{_key(model)}.py"
    if (cache := jit.cache_folder()) is not None:
        with contextlib.suppress(OSError), jit.in_turn(cache, (cache / name).exists):
            if not _is_whole(cache / name):
                _write(model, cache / name)
            return cache / name
    _write(model, file := Path(_temporary_folder().name, name))
    return file


@functools.lru_cache(maxsize=32)
def _kernel(text: str) -> Callable[..., None]:
    file = _source_file(read(text))
    spec: Any = importlib.util.spec_from_file_location(file.stem, file)
    module = sys.modules[file.stem] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return jit.kernel(module.run)


class Filtered(NamedTuple):
    """What a run of the filter gives."""

    predicted: Array
    """By (mean or variance, step, lane): each report before it is seen."""
    people: Array
    """By (step, compartment): the first lane's means after each report."""
    last_means: Array
    """The means after the last step, by (lane, compartment)."""
    last_covariances: Array
    """Their covariances, by (lane, compartment, compartment)."""


def filtered(
    model: ModelFile, start: Array, parameters: Array, inputs: Array, days: Array, reports: Array
) -> Filtered:
    """Return the filter's run from a (compartment, lane) `start`, whose variance is Poisson.

    `parameters` are by (name, lane) and `inputs` by (name, step, lane), in the order of
    `model.in_rates`. `days` has each step's length.
    """
    with _ONE_AT_A_TIME:
        kernel = _kernel(model.text)
    count, given = start.shape
    if (lanes := whole_vectors(given)) > given:
        filled = np.minimum(np.arange(lanes), given - 1)
        start, parameters, inputs = start[:, filled], parameters[:, filled], inputs[..., filled]
    rows, columns = np.triu_indices(count + 1)
    state = np.zeros((count + 1 + rows.size, lanes))
    state[:count] = start
    state[count + 1 + np.flatnonzero(rows == columns)[:count]] = start
    substeps = np.ceil(days * model.substeps_a_day).astype(np.int64)
    predicted = np.empty((2, days.size, lanes))
    means = np.empty((days.size, count))
    for first in reversed(range(0, lanes, LANES)):
        own = slice(first, first + LANES)
        parts = [
            np.ascontiguousarray(each[..., own]) for each in (state, parameters, inputs, predicted)
        ]
        kernel(*parts[:3], days, substeps, reports, parts[3], means)
        if lanes > LANES:
            state[:, own], predicted[..., own] = parts[0], parts[3]
    covariance = np.empty((lanes, count + 1, count + 1))
    covariance[:, rows, columns] = covariance[:, columns, rows] = state[count + 1 :].T
    return Filtered(
        predicted[..., :given], means, state[:count, :given].T, covariance[:given, :count, :count]
    )


def whole_vectors(lanes: int) -> int:
    """Return the next number of lanes that fills whole vectors."""
    return lanes + -lanes % _VECTOR
