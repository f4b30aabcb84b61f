"""The record of finished tasks. A task's entry is written after its data, and vouches for it."""

import json
from dataclasses import dataclass, field, replace
from typing import Any

from epidask.errors import EpidaskError, StoreError
from epidask.store.arrays import Group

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


def write_record(group: Group, index: int, record: Record) -> None:
    group.write({"task": index}, task_record=json.dumps(vars(record)))


def read_record(group: Group, index: int) -> Record | None:
    """None for a task that has not finished, or whose entry is damaged."""
    try:
        # zarr takes a hundred times as long to hand over one long text as a list of one.
        (text,) = group.read("task_record", {"task": slice(index, index + 1)}).tolist()
        return Record(**json.loads(text))
    except (EpidaskError, ValueError):
        return None


def read_records(group: Group, tasks: slice = slice(None)) -> list[Record | None]:
    try:
        texts = group.read("task_record", {"task": tasks}).tolist()
        return [Record(**json.loads(text)) if text else None for text in texts]
    except (EpidaskError, ValueError):
        return [
            read_record(group, index)
            for index in range(group.layout("task_record").shape[0])[tasks]
        ]


def to_send(record: Record, index: int) -> Record:
    """What the client needs of the record at `index`."""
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
