"""Where work is to run, and a client that is connected there."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from epidask.errors import OptionError


@dataclass(frozen=True)
class Where:
    """At most one of client, scheduler, scheduler_file and cluster; else a local cluster."""

    client: Any = None
    workers: int | None = None
    scheduler: str | None = None
    scheduler_file: str | os.PathLike[str] | None = None
    cluster: str | os.PathLike[str] | None = None
    in_allocation: bool = False

    def __post_init__(self) -> None:
        if (
            sum(
                each is not None
                for each in (self.client, self.scheduler, self.scheduler_file, self.cluster)
            )
            > 1
        ):
            raise OptionError(
                "Give only one of --scheduler, --scheduler-file, --cluster and a client."
            )
        if self.workers is not None and self.workers < 1:
            raise OptionError(f"--workers is {self.workers}. Give 1 or more.")
        if self.in_allocation and self.cluster is None:
            raise OptionError("--in-allocation needs a profile. Give --cluster too.")

    @property
    def is_local(self) -> bool:
        return self == Where(workers=self.workers)


@dataclass(frozen=True)
class Worker:
    address: str
    name: str
    tasks: frozenset[str] = frozenset()
    """The keys of the tasks that it runs or has in line."""
    paused: bool = False
    memory: int = 0
    limit: int = 0


@dataclass(frozen=True)
class Supply:
    coming: bool = False
    """Whether more workers are on their way."""
    summary: str = ""


@dataclass(frozen=True)
class Connection:
    client: Any
    remedy: str
    """What to do if no worker comes."""
    foreign: bool = False
    """Whether someone else started the cluster."""
    tend: Callable[[float, Sequence[Worker]], Supply] = lambda *_: Supply()
    """Called every second with the number of tasks left, and the workers."""
    patience: float = 60.0
    lifetime: float = math.inf
    """The seconds after which a worker retires."""
