"""What every task of a run is told, and how it reads its slice of the tensor."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from epidask.engine.batch import region_of
from epidask.engine.options import Options
from epidask.engine.reports import Reports, outcomes_for, revisions_in_steps
from epidask.forecasting import aggregation
from epidask.forecasting.quantiles import LEVELS
from epidask.forecasting.series import TimeSeries
from epidask.measure import Measure
from epidask.numerics.arrays import Array
from epidask.runtime.task import Task
from epidask.store import covariates
from epidask.store.arrays import Group
from epidask.store.covariates import POPULATION
from epidask.store.schema import DENOMINATOR
from epidask.store.tensor import Header, batches
from epidask.timeaxis import DEFAULT_HORIZON, TimeAxis

# Further locations would add little to what is pooled, and each run is another chunk to read.
_PANEL = 512
_PANEL_RUNS = 16


def _by_runs(read: Callable[[slice], Array], locations: slice | Array) -> Array:
    """Return the rows of some locations, read a run of neighbours at a time."""
    if isinstance(locations, slice):
        return read(locations)
    runs = np.split(locations, np.flatnonzero(np.diff(locations) > 1) + 1)
    return np.concatenate([read(slice(int(run[0]), int(run[-1]) + 1)) for run in runs])


@dataclass(frozen=True)
class Lead:
    """A signal that may run ahead of the target."""

    variable: str
    measure: Measure
    disease: int | None = None
    """By default, the target's own."""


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
    totals: tuple[int, ...] = ()
    """The locations that are sums of others."""
    vintages: tuple[int, ...] = ()
    revised: bool = False
    measure: Measure = field(default_factory=Measure)
    """What the target measures."""
    whole: int | None = None
    """The location that is the source's own total of all the others, if it is kept."""
    covariates: tuple[str, ...] = ()
    """The names of all that the tensor knows beside its counts, by time or by location alone."""
    longest_delay: int = 0
    """The steps after which most revisions are in."""
    leads: dict[str, Lead] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        path: Path,
        tensor: xr.Dataset,
        header: Header,
        origins: Iterable[int],
        options: Options,
    ) -> "Spec":
        """Return what is needed to read the reports and covariates of the tensor at `path`."""
        is_total = tensor["is_total"].values == 1 if "is_total" in tensor else []
        return cls(
            path=path,
            axis=header.axis,
            counts=header.counts,
            n_locations=len(header.locations),
            origins=tuple(map(int, origins)),
            options=options,
            totals=tuple(np.flatnonzero(is_total).tolist()),
            covariates=(*covariates.names_of(tensor), *covariates.of_locations(tensor)),
        )

    @property
    def diseases(self) -> range:
        return range(len(self.origins))

    @property
    def batches(self) -> list[slice]:
        return batches(self.n_locations)

    @property
    def partitions(self) -> list[slice]:
        """Return runs of whole batches, so long that light work on one outweighs the cost of a
        task.

        A few locations are taken together, and are their own panel.
        """
        if self.n_locations <= _PANEL:
            return [slice(0, self.n_locations)]
        size = self.batches[0].stop
        return batches(self.n_locations, size * max(_PANEL // size, 1))

    @property
    def panel(self) -> Array:
        """Return the locations from which is learnt what all share: runs of them, evenly spread."""
        if self.n_locations <= _PANEL:
            return np.arange(self.n_locations)
        length = _PANEL // _PANEL_RUNS
        starts = np.linspace(0, self.n_locations - length, _PANEL_RUNS).astype(int)
        return (starts[:, None] + np.arange(length)).ravel()

    @property
    def horizon(self) -> int:
        return self.options.horizon or DEFAULT_HORIZON[self.axis.frequency]

    @property
    def first(self) -> int:
        """Return the first step that the models may see."""
        since = self.options.since
        return int(np.searchsorted(self.axis.dates, np.datetime64(since))) if since else 0

    @property
    def forecast_coords(self) -> dict[str, Array]:
        return {"horizon": np.arange(1, self.horizon + 1), "quantile": LEVELS}

    def batch_tasks(
        self, group: str, stage: str, disease: int, work: Callable[..., Any], *after: Task
    ) -> list[Task]:
        """Return a task for each batch, which runs `work(spec, disease, locations, group, ...)` and
        writes its status.
        """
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

    def forecast_dates(self, origin: int) -> dict[str, Array]:
        step = origin if origin >= 0 else np.nan
        return {
            "origin": self.axis.date_of(step),
            "target_date": self.axis.date_of(step + np.arange(1, self.horizon + 1)),
        }

    def _read(self, name: str, disease: int, locations: slice | Array) -> Array:
        root = Group(self.path)
        return _by_runs(lambda run: root.read(name, region_of(disease, run)), locations)

    def covariate(
        self, name: str, disease: int, locations: slice | Array, steps: range | None = None
    ) -> Array:
        """Return its (location, step) values, with NaN where it is not known."""
        steps = range(self.axis.length) if steps is None else steps
        return _by_runs(
            lambda run: covariates.read(self.path, self.axis, name, disease, run, steps), locations
        )

    def reports(self, disease: int, locations: slice | Array = slice(None)) -> Reports:
        wanted = outcomes_for(self.options.target)
        values = {
            name: self._read(name, disease, locations) for name in wanted if name in self.counts
        }
        revisions = (
            revisions_in_steps(self._read("revisions", disease, locations), self.axis)
            if self.revised
            else None
        )
        return Reports(values, self.counts, self.options.target, self.first, revisions)

    def people(self, disease: int, locations: slice | Array) -> Array | None:
        """Return the (location, time) population of a disease's stratum, if the tensor has any."""
        if POPULATION not in self.covariates:
            return None
        steps = np.arange(self.axis.length)
        return _by_runs(
            lambda run: covariates.people(self.path, self.axis, disease, run, steps), locations
        )

    def _weights(self, disease: int, locations: slice | Array) -> Array | None:
        if self.measure.is_count:
            return None
        places = np.arange(self.n_locations)[locations]
        if DENOMINATOR in self.counts:
            denominators: Array | None = self._read(DENOMINATOR, disease, locations)
        else:
            denominators = self.people(disease, locations)
        return aggregation.weights_of(
            ~np.isin(places, self.totals),
            is_count=False,
            whole=None if self.whole is None else places == self.whole,
            denominators=denominators,
        )

    def series(self, disease: int, locations: slice | Array = slice(None)) -> TimeSeries:
        places = np.arange(self.n_locations)[locations]
        return self.reports(disease, locations).series(
            self.axis.frequency,
            start=self.axis.start,
            totals=np.flatnonzero(np.isin(places, self.totals)),
            vintages=np.array(self.vintages, int),
            measure=self.measure,
            weights=self._weights(disease, locations),
            leads={
                name: self._signal(lead, disease, locations)
                for name, lead in self.leads.items()
                if lead.disease != disease
            },
        )

    def _signal(self, lead: Lead, disease: int, locations: slice | Array) -> TimeSeries:
        if lead.variable not in self.counts:
            values = self.covariate(lead.variable, disease, locations)
            # A lead is judged by its log. That of this is the value's asinh, which a frost has too.
            positive = {lead.variable: np.exp(np.arcsinh(values))}
            reports = Reports(positive, {lead.variable: "new"}, lead.variable, self.first)
            return reports.series(self.axis.frequency, measure=lead.measure)
        of_signal = replace(self, options=replace(self.options, target="cases"))
        source = disease if lead.disease is None else lead.disease
        reports = of_signal.reports(source, locations)
        if lead.variable != "cases":
            counts = {lead.variable: self._read(lead.variable, source, locations)}
            reports = replace(reports, values=counts, target=lead.variable)
        return reports.series(self.axis.frequency, measure=lead.measure)

    def present(self, disease: int, locations: slice | Array) -> TimeSeries:
        """Return the series as it is known now.

        A record that ended before the last vintage is settled.
        """
        series = self.series(disease, locations)
        if self.origins[disease] < max(self.vintages, default=-1):
            return replace(series, as_known=None)
        return series

    def warnings(self, disease: int, locations: slice) -> list[str]:
        """Return, for each location, what is wrong with its active cases."""
        if self.options.target != "active":
            return [""] * len(range(self.n_locations)[locations])
        stopped = self.reports(disease, locations).recoveries_stopped(max(self.origins[disease], 0))
        return ["recovered counts have stopped" if each else "" for each in stopped.tolist()]

    def removed(self, disease: int, locations: slice) -> dict[str, Array]:
        """Return the recoveries and deaths up to the origin, if the target is active cases."""
        names = [name for name in outcomes_for(self.options.target)[1:] if name in self.counts]
        reports = self.reports(disease, locations) if names else None
        return {
            name: reports.latest_total(name, self.origins[disease]) for name in names if reports
        }


def skip_all(reason: str, _: Spec, disease: int, locations: slice, group: Group) -> None:
    """Mark a batch that a model cannot take as skipped, with the reason."""
    group.write(region_of(disease, locations), note=reason, status="skipped")
