"""The record of finished tasks. A task's entry is written after its data, and vouches for it."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any

from epidask.errors import EpidaskError
from epidask.store.arrays import Group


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


def write_record(group: Group, index: int, record: Record) -> None:
    group.write({"task": index}, task_record=json.dumps(asdict(record)))


def read_record(group: Group, index: int) -> Record | None:
    """None for a task that has not finished, or whose entry is damaged."""
    try:
        return Record(**json.loads(group.read("task_record", {"task": index}).item()))
    except (EpidaskError, ValueError):
        return None
