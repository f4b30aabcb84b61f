"""One pass over a tensor, a chunk at a time, which may also copy it into a store."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from epidask.errors import EpidaskError, InputError
from epidask.numerics.arrays import Array, ceil_divide
from epidask.places import place
from epidask.store import covariates, rechunking
from epidask.store.arrays import Group, checksum
from epidask.store.rechunking import Spread
from epidask.store.schema import EXTRAS
from epidask.store.tensor import Header, batches, create_extra, create_tensor

# A smaller tensor is read sooner than workers could be told to.
LARGE_CELLS = 20_000_000
_CELLS_A_TASK = 2_000_000
# More than keep a large cluster busy would only burden its scheduler.
_MOST_TASKS = 1000
_HUGE = 1e36

INTEGER_FILLS = (-32767, -2147483647, -9223372036854775806, 4294967295)
"""What NetCDF puts where no integer was written."""


@dataclass(frozen=True)
class Survey:
    fingerprint: str
    last_report: dict[str, Array]
    """By outcome, each disease's last step with a report, or -1."""


@dataclass(frozen=True)
class _Chunks:
    """Neighbouring chunks of one disease. Indexing a lazy array is slow, so it is done for all."""

    counts: xr.Variable
    """By (location, time), from the first batch's location on."""
    batches: dict[str, slice]
    """Each chunk's locations, by the name of the first."""
    name: str
    disease: int
    what: str
    is_foreign: bool

    def _each(self, copy_to: Path | None) -> Iterator[tuple[int, int]]:
        """Yield each chunk's checksum, and its last step with a report."""
        offset = next(iter(self.batches.values())).start
        group = copy_to and Group(copy_to)
        for first, batch in self.batches.items():
            what = f"{self.what}, from location {first!r} on,"
            try:
                values = self.counts[batch.start - offset : batch.stop - offset].values.astype(
                    float
                )
            except Exception as error:
                raise InputError(
                    f"{what} are damaged ({error}). Ingest or copy them again."
                ) from error
            is_fill = self.is_foreign and np.isin(values, INTEGER_FILLS).any()
            if is_fill or (np.abs(values) > _HUGE).any():
                raise InputError(
                    f"{what} hold infinity or NetCDF's default fill. Use NaN for a missing report, "
                    "or give the variable a _FillValue."
                )
            if group:
                group.write({"disease": self.disease, "location": batch}, **{self.name: values})
            reported = np.flatnonzero(~np.isnan(values).all(axis=0))
            yield checksum(values), int(reported.max(initial=-1))

    def read(self, copy_to: Path | None) -> list[tuple[int, int]]:
        """Return each chunk's checksum and last step with a report, and copy it if asked to."""
        return list(self._each(copy_to))

    def last_report(self) -> list[int]:
        """Return the last step with a report. Usually the first chunk has one at the very end."""
        last = -1
        for _, reported in self._each(None):
            if (last := max(last, reported)) == self.counts.shape[1] - 1:
                break
        return [last]


def _joined(calls: Sequence[Callable[[], list[Any]]]) -> list[Any]:
    return [each for call in calls for each in call()]


def _if_possible(calls: Sequence[Callable[[], list[Any]]], source: Path) -> list[Any] | None:
    """Return the calls' results, or None from a worker that cannot read the input.

    The client then tries, and names any fault.
    """
    try:
        return _joined(calls) if source.exists() else None
    except EpidaskError:
        return None


def is_large(tensor: xr.Dataset) -> bool:
    """Return whether workers should read the tensor. They can only if it is in a file."""
    return tensor["cases"].size >= LARGE_CELLS and "source" in tensor.encoding


class Part(NamedTuple):
    """Some chunks that one worker reads."""

    chunks: list[int]
    diseases: set[int]
    call: Callable[[], list[Any] | None]


class Pass:
    """A pass over a tensor, which stores it at the root of `copy_to` if that is given.

    The fingerprint depends on `size`, the locations in a chunk.
    """

    def __init__(self, tensor: xr.Dataset, copy_to: Path | None, size: int | None = None) -> None:
        self._tensor = tensor
        self._header = header = Header.of(tensor)
        self._source = tensor.encoding.get("source", "the input")
        self.copy_to = copy_to
        self._batches = batches(len(header.locations), size)
        self._places = list(product(header.counts, range(len(header.diseases)), self._batches))
        self._results: dict[int, tuple[int, int]] = {}
        if copy_to is not None and "cases" not in Group(copy_to):
            create_tensor(copy_to, header)
        self._of_the_rest = self._the_rest()

    def _the_rest(self) -> bytes:
        """Copy the labels and covariates, and return what they add to the fingerprint."""
        digest = b""
        for name, kind in ((each.name, each.kind) for each in EXTRAS if each.name in self._tensor):
            values = self._tensor[name].values
            values = np.array([*map(str, values)], "T") if kind == "text" else values.astype(float)
            digest += checksum(values).to_bytes(4)
            if self.copy_to is not None:
                create_extra(self.copy_to, self._header, name, values)
        return digest + covariates.copied(self._tensor, self._header, self.copy_to)

    def _gathered(self, chunks: Iterable[int]) -> Iterator[_Chunks]:
        """Yield the chunks at these places in the pass, with those of one disease together."""
        header, attrs = self._header, self._tensor.attrs
        places = (self._places[chunk] for chunk in chunks)
        for (name, disease), own in groupby(places, lambda each: each[:2]):
            together = [batch for _, _, batch in own]
            yield _Chunks(
                self._tensor.variables[name][disease, together[0].start : together[-1].stop],
                {header.locations[each.start]: each for each in together},
                name,
                disease,
                f"{self._source}: {name} of {header.diseases[disease]!r}",
                "epidask_format" not in attrs and "reading" not in attrs,
            )

    def _calls(self, chunks: Iterable[int]) -> list[Callable[[], list[Any]]]:
        copy_to = self.copy_to and self.copy_to.resolve()
        return [partial(each.read, copy_to) for each in self._gathered(chunks)]

    def _runs(self, count: int) -> list[slice]:
        """Return so many calls, which each read about a chunk, in runs that are worth a task."""
        cells = self._batches[0].stop * self._header.axis.length
        return batches(count, max(_CELLS_A_TASK // cells, ceil_divide(count, _MOST_TASKS)))

    def last_reports(self, spread: Spread) -> dict[str, Array]:
        """Return the `last_report` of the Survey, for which little of the tensor need be read."""
        calls = [each.last_report for each in self._gathered(range(len(self._places)))]
        runs = [calls[run] for run in self._runs(len(calls))]
        source = place(self._source).resolve()
        results = spread([partial(_if_possible, run, source) for run in runs])
        steps = [
            step for run, found in zip(runs, results, strict=True) for step in found or _joined(run)
        ]
        counts = self._header.counts
        return dict(zip(counts, np.reshape(steps, (len(counts), -1)), strict=True))

    def parts(self) -> list[Part]:
        """Return the work for the workers, in the order of the diseases."""
        order = sorted(range(len(self._places)), key=lambda chunk: self._places[chunk][1])
        source = place(self._source).resolve()
        return [
            Part(
                chunks,
                {self._places[chunk][1] for chunk in chunks},
                partial(_if_possible, self._calls(chunks), source),
            )
            for chunks in (order[run] for run in self._runs(len(order)))
        ]

    def take(self, chunks: Sequence[int], results: list[Any] | None = None) -> None:
        """Keep a worker's results for some chunks. Without any, read those chunks here."""
        results = results or _joined(self._calls(chunks))
        self._results.update(zip(chunks, results, strict=True))

    @property
    def is_done(self) -> bool:
        return len(self._results) == len(self._places)

    def survey(self) -> Survey:
        """Return the Survey, after reading here whatever no worker has read."""
        self.take([chunk for chunk in range(len(self._places)) if chunk not in self._results])
        header = self._header
        digest = hashlib.sha256(repr((header.diseases, header.locations, header.counts)).encode())
        digest.update(header.axis.dates.tobytes())
        for measure in header.measures.values():
            # Counts add nothing, so the fingerprints of earlier releases still hold.
            if not measure.is_count:
                digest.update(measure.kind.encode())
        last = {name: np.full(len(header.diseases), -1) for name in header.counts}
        for chunk, (name, disease, _) in enumerate(self._places):
            summed, reported = self._results[chunk]
            digest.update(summed.to_bytes(4))
            last[name][disease] = max(reported, last[name][disease])
        digest.update(self._of_the_rest)
        return Survey(digest.hexdigest()[:32], last)


def survey(
    tensor: xr.Dataset,
    copy_to: Path | None = None,
    spread: Spread | None = None,
    size: int | None = None,
) -> Survey:
    """Return the Survey of a whole `Pass`, which is spread over workers if the tensor is large."""
    spread = spread if is_large(tensor) else None
    with rechunking.by_location(tensor, copy_to, spread) as readable:
        reading = Pass(readable, copy_to, size)
        if spread is not None:
            parts = reading.parts()
            for part, results in zip(parts, spread([each.call for each in parts]), strict=True):
                reading.take(part.chunks, results)
        return reading.survey()
