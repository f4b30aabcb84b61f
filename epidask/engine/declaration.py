"""What a model says of itself. Everything else that epidask knows of it is derived from this."""

import importlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from epidask.engine.spec import Spec
from epidask.model_options import Option
from epidask.runtime.task import Task
from epidask.store.schema import Variable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from epidask.presentation.page import Atlas, Entry


_NO_DATE = np.datetime64("NaT", "s")


@dataclass(frozen=True)
class Fact:
    """A row of `findings_table`."""

    finding: str
    text: str
    location: str | None = None
    date: np.datetime64 = _NO_DATE
    earliest: np.datetime64 = _NO_DATE
    latest: np.datetime64 = _NO_DATE
    value: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    unit: str = ""
    p_value: float = np.nan
    false_discovery_rate: float = np.nan


@dataclass(frozen=True)
class Plot:
    """A figure of the report."""

    caption: str
    draw: Callable[..., "Figure"]
    """The function that draws it, given the result and a disease."""
    worth: Callable[[xr.Dataset], Any] = lambda _: True
    """Whether the model's data for that disease has anything to show."""


def drawn_by(package: str, name: str, module: str = "plots") -> Callable[..., Any]:
    """Return a function of a model's plots. They load on first use, as Matplotlib is slow to."""

    def draw(*arguments: Any, **keywords: Any) -> Any:
        return getattr(importlib.import_module(f"{package}.{module}"), name)(*arguments, **keywords)

    return draw


class Cost(NamedTuple):
    """Seconds on one core of the benchmarks' machine, for each of these that has reports."""

    disease: float = 0.05
    step: float = 0.0
    """The seconds for each step of a disease's record."""
    series: float = 1e-3
    value: float = 0.0
    step_and_year: float = 0.0
    """The seconds for each step and each year, where every year has a coefficient."""
    step_bytes: float = 0.0
    """A worker's memory for each step of the record, beyond that of its batch."""


@dataclass(frozen=True)
class Model:
    name: str
    """Its name in `--model`, and its group in a result."""
    variables: Sequence[Variable]
    tasks: Callable[[Spec, int], list[Task]]
    """One disease's tasks, each after those that it needs."""
    coords: Callable[[Spec], Mapping[str, Any]] = lambda _: {}
    """The labels of its own dimensions."""
    dimensions: Mapping[str, str] = field(default_factory=dict)
    """What each of its own dimensions means."""
    options: Sequence[Option] = ()
    cost: Cost = Cost()  # noqa: RUF009
    """What `--dry-run` goes by."""
    sized_cost: Callable[[Spec], Cost] | None = None
    """A function that gives the cost, where that depends on the run."""
    attrs: Mapping[str, str] = field(default_factory=dict)
    """The attributes of its group."""
    default: bool = False
    """Whether `fit` runs it when no model is named."""
    suits: Callable[[xr.Dataset], bool] = lambda _: True
    """Whether it is then run on this tensor."""
    needs_counts: str = ""
    """Why it skips percentages, rates and levels, if it does."""
    streaming: bool = False
    """Whether `update` carries it on; otherwise it keeps its fit."""
    rebased: Callable[[xr.Dataset, int], xr.Dataset] = lambda data, _: data
    """Its kept fit, for a time axis that `update` has made so many steps longer at its start."""
    compilers: Sequence[str] = ()
    """Modules that, run as programs, compile the kernels beside them."""
    skill: int = 0
    """A forecasting model's rank, above 0. Summaries and hub files take the highest."""
    features: Callable[[xr.Dataset], Mapping[str, xr.DataArray]] = lambda _: {}
    """The (disease, location) values by which `group` compares locations."""
    derived: Callable[[xr.Dataset], xr.Dataset] = lambda data: data
    """Its data, with what its findings need from all diseases together."""
    finding: Callable[[xr.Dataset], str] | None = None
    """One line on one disease. Forecasts and trends are told without it."""
    facts: Callable[[xr.Dataset], Iterable[Fact]] | None = None
    """One disease's rows of `findings_table`; by default, the finding."""
    diagnostics: Callable[[xr.Dataset], str] | None = None
    """One line on how well one disease was fitted, for the report's appendix."""
    outbreaks: Callable[[xr.Dataset], Iterable[Fact]] = lambda _: ()
    """It gives one disease's past outbreaks, for the report's table."""
    plots: Sequence[Plot] = ()
    maps: Callable[[xr.Dataset], Mapping[str, str]] = lambda _: {}
    """It gives the local variables of one disease that are worth a map, with what to call them."""
    atlas: Callable[[Sequence["Entry"]], "Atlas"] | None = None
    """It gives the report's pages on all diseases together."""
    caveat: str = ""
    """What a reader of the report should know before quoting the findings."""


def logged(values: xr.DataArray) -> xr.DataArray:
    return xr.DataArray(np.log10(values.where(values > 0)))
