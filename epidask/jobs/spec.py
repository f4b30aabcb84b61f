"""What every task of a run is told, and how it reads its slice of the tensor."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from epidask.jobs import views
from epidask.jobs.options import Options
from epidask.jobs.series import region_of
from epidask.models.stream import LEVELS, Stream
from epidask.numerics.arrays import Array
from epidask.runtime.task import Task
from epidask.store.arrays import Group
from epidask.store.tensor import batches
from epidask.timeaxis import DEFAULT_HORIZON, TimeAxis


@dataclass(frozen=True)
class Spec:
    """Small enough to travel with each task. The tensor is at the root of the store at `path`."""

    path: Path
    axis: TimeAxis
    counts: dict[str, str]
    n_locations: int
    origins: tuple[int, ...]
    """Each disease's last step with a report of the target, or -1."""
    options: Options
    previous: Path | None = None
    """In an update, the result whose state is carried on."""

    @property
    def diseases(self) -> range:
        return range(len(self.origins))

    @property
    def batches(self) -> list[slice]:
        return batches(self.n_locations)

    @property
    def horizon(self) -> int:
        return self.options.horizon or DEFAULT_HORIZON[self.axis.frequency]

    @property
    def first(self) -> int:
        """The first step that the models may see."""
        since = self.options.since
        return int(np.searchsorted(self.axis.dates, np.datetime64(since))) if since else 0

    @property
    def forecast_coords(self) -> dict[str, Array]:
        return {"horizon": np.arange(1, self.horizon + 1), "quantile": LEVELS}

    def batch_tasks(
        self, group: str, stage: str, disease: int, work: Callable[..., None], *after: Task
    ) -> list[Task]:
        """`work(spec, disease, locations, group, ...)` for each batch, whose status it writes."""
        return [
            Task(
                group,
                stage,
                disease,
                part,
                partial(work, self, disease, batch),
                after,
                region_of(disease, batch),
            )
            for part, batch in enumerate(self.batches)
        ]

    def origin_date(self, disease: int) -> Array:
        return self.axis.date_of(self.origins[disease] if self.origins[disease] >= 0 else np.nan)

    def reports(self, disease: int, locations: slice = slice(None)) -> views.Reports:
        root, region = Group(self.path), region_of(disease, locations)
        wanted = views.measures_for(self.options.target)
        values = {name: root.read(name, region) for name in wanted if name in self.counts}
        return views.Reports(values, self.counts, self.options.target, self.first)

    def stream(self, disease: int, locations: slice = slice(None)) -> Stream:
        return self.reports(disease, locations).stream(self.axis.frequency)
