"""The record of finished tasks. A task's entry is written after its data, and vouches for it."""

import json
import zlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from epidask.errors import EpidaskError, StoreError
from epidask.store.arrays import Group
from epidask.store.schema import RECORD_WIDTH
from epidask.store.staging import cannot_write, make_folder

# A longer result is not sent through the scheduler, which would copy it for every later task.
_LONGEST_SENT = 20_000


@dataclass(frozen=True)
class InLedger:
    """Stands for a result that later tasks read from the store."""

    index: int


@dataclass(frozen=True)
class Record:
    seconds: float = 0.0
    finished: str = ""
    error: str = ""
    """Why the task, or some series of it, failed."""
    result: Any = None
    """The small value that later tasks need."""
    written: list[Any] = field(default_factory=list)
    noted: dict[str, list[int]] = field(default_factory=dict)
    """Each failure or oddity, with its locations, so that the client need not read every note."""
    held: list[Any] = field(default_factory=list)
    """The small values that it left for a later task to gather."""


def _details_file(group: Group, index: int) -> Path:
    return group.folder / "task_record" / "details" / str(index)


def write_record(group: Group, index: int, record: Record) -> None:
    """Write a task's entry. One that is too long for it goes into a file, for which it vouches."""
    text = json.dumps(vars(record))
    if len(text) > RECORD_WIDTH:
        file = _details_file(group, index)
        details = zlib.compress(text.encode(), 1)
        try:
            make_folder(file.parent)
            file.write_bytes(details)
        except OSError as error:
            raise cannot_write(file, error) from None
        text = json.dumps(
            {"seconds": record.seconds, "finished": record.finished, "details": zlib.crc32(details)}
        )
    group.write({"task": index}, task_record=text)


def _record(group: Group, index: int, text: str) -> Record | None:
    try:
        entry = json.loads(text)
        if "details" not in entry:
            return Record(**entry)
        details = _details_file(group, index).read_bytes()
        is_whole = zlib.crc32(details) == entry["details"]
        return Record(**json.loads(zlib.decompress(details))) if is_whole else None
    except (OSError, ValueError):
        return None


def read_records(group: Group, tasks: slice = slice(None)) -> list[Record | None]:
    """Return the tasks' records, with None for one that is unfinished or damaged."""
    indices = range(group.layout("task_record").shape[0])[tasks]
    try:
        texts = group.read("task_record", {"task": tasks}).tolist()
    except EpidaskError:
        return [read_record(group, index) if len(indices) > 1 else None for index in indices]
    return [_record(group, index, text) for index, text in zip(indices, texts, strict=True)]


def read_record(group: Group, index: int) -> Record | None:
    return read_records(group, slice(index, index + 1))[0]


def to_send(record: Record, index: int) -> Record:
    """Return what the client needs of the record at `index`."""
    is_long = isinstance(record.result, str) and len(record.result) > _LONGEST_SENT
    result = InLedger(index) if is_long else record.result
    return replace(record, written=[], held=[], result=result)


def result_of(group: Group, sent: Record) -> Any:
    if not isinstance(sent.result, InLedger):
        return sent.result
    stored = read_record(group, sent.result.index)
    if stored is None:
        raise StoreError("the record of an earlier task is lost; run the same command again")
    return stored.result
