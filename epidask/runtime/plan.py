"""A run's tasks: which are done, and which may start."""

import heapq
import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from epidask.runtime.task import Expected, Task, execute, record_failure, unrecorded
from epidask.store.arrays import Group
from epidask.store.ledger import Record, read_record, to_send


class Ready:
    """The tasks that may start, by priority and then in their order of coming."""

    def __init__(self) -> None:
        self._heap: list[tuple[bool, int, int, Task]] = []
        self._postponed: Collection[str] = ()
        self._places = itertools.count()

    def __len__(self) -> int:
        return len(self._heap)

    def append(self, task: Task) -> None:
        is_postponed = task.group in self._postponed
        heapq.heappush(self._heap, (is_postponed, -task.priority, next(self._places), task))

    def postpone(self, groups: Collection[str]) -> None:
        """Put these groups' tasks, present and to come, behind all others."""
        self._postponed = groups
        self._heap = sorted((each[-1].group in groups, *each[1:]) for each in self._heap)

    def pop(self) -> Task:
        return heapq.heappop(self._heap)[-1]


@dataclass(frozen=True)
class Copying:
    """The tasks that copy the input while the models begin. They have no entries in a ledger."""

    tasks: Sequence[Task] = ()
    needed_by: Callable[[Task], Iterable[Task]] = lambda _: ()
    """It gives those of them that must end before a model's task can begin."""
    take: Callable[[Task, Any], None] = lambda _task, _result: None
    """It is given each one's result, or None if its workers died."""


class Plan:
    """`tasks` lists each task after those that it needs, and each group's in ledger order."""

    def __init__(
        self,
        expected: Expected,
        tasks: Sequence[Task],
        resuming: bool,
        copying: Copying | None = None,
    ) -> None:
        self.expected = expected
        self.tasks = {task.title: task for task in tasks}
        self._copying = copying or Copying()
        self._copies = {task.title: task for task in self._copying.tasks}
        """The tasks of the copy that have not ended, by their titles."""
        self.done: dict[str, Record] = {}
        self.ready = Ready()
        self._places: dict[str, int] = {}
        self._needing: dict[str, list[Task]] = defaultdict(list)
        self._unmet: dict[str, int] = {}
        self._seconds: dict[tuple[str, str], float] = {}
        for task in self._copying.tasks:
            self.ready.append(task)
        counts: Counter[str] = Counter()
        groups = {name: Group(expected.path, name) for name in {task.group for task in tasks}}
        for task in tasks:
            place = self._places[task.title] = counts[task.group]
            counts[task.group] += 1
            before = task.after or self._copying.needed_by(task)
            unmet = [earlier.title for earlier in before if earlier.title not in self.done]
            self._unmet[task.title] = len(unmet)
            for title in unmet:
                self._needing[title].append(task)
            if not unmet:
                # A task stands if its data reads back as written, and its inputs stand too.
                record = read_record(groups[task.group], place) if resuming else None
                if record and not record.error and groups[task.group].holds(record.written):
                    self.done[task.title] = to_send(record, place)
                else:
                    self.ready.append(task)

    @property
    def remaining(self) -> int:
        return len(self._copies) + len(self.tasks) - len(self.done)

    def call(self, task: Task) -> Callable[[], Record]:
        if task.title in self._copies:
            return partial(unrecorded, task.work)
        earlier = (
            replace(self.done[each.title], noted={}) for each in task.after if task.needs_results
        )
        return partial(
            execute, self.expected, replace(task, after=()), self._places[task.title], *earlier
        )

    def seconds(self, task: Task) -> float:
        """Return the longest that its like has taken; a guess if none has ended."""
        return self._seconds.get((task.group, task.stage), 1.0)

    def finish(self, title: str, record: Record) -> None:
        if title in self._copies:
            ended = self._copies.pop(title)
            self._copying.take(ended, record.result)
        else:
            ended = self.tasks[title]
            self.done[title] = record
        kind = ended.group, ended.stage
        self._seconds[kind] = max(self._seconds.get(kind, 0), record.seconds)
        for task in self._needing.pop(title, ()):
            self._unmet[task.title] -= 1
            if not self._unmet[task.title]:
                self.ready.append(task)

    def fail(self, title: str, reason: str) -> None:
        if title in self._copies:
            self.finish(title, Record())
            return
        record = record_failure(self.expected.path, self.tasks[title], self._places[title], reason)
        self.finish(title, record)
