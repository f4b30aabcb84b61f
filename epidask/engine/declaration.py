"""What a model says of itself. Everything else that epidask knows of it is derived from this."""

import importlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from epidask.engine.spec import Spec
from epidask.runtime.task import Task
from epidask.store.schema import Variable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
class Option:
    """A keyword of `fit`. Its tasks read it as `spec.options[name]`."""

    name: str
    default: Any
    valid: Callable[[Any], bool] = lambda _: True
    remedy: str = ""
    """What to give instead of a value that is not valid."""
    parse: Callable[[Any], Any] = lambda given: given
    """From any form in which it may be given to the one that is stored; or raises."""
    by_disease: bool = True
    """Whether a disease may have its own value; not if it sizes a dimension."""


@dataclass(frozen=True)
class Plot:
    """A figure of the report."""

    caption: str
    draw: Callable[..., "Figure"]
    """Given the result and a disease."""
    worth: Callable[[xr.Dataset], Any] = lambda _: True
    """Whether the model's data for that disease has anything to show."""


def drawn_by(package: str, name: str) -> Callable[..., "Figure"]:
    """A function of a model's `plots` module. It loads on first use, as Matplotlib is slow to."""

    def draw(*arguments: Any) -> "Figure":
        plots = importlib.import_module(f"{package}.plots")
        return getattr(plots, name)(*arguments)

    return draw


class Cost(NamedTuple):
    """Seconds on one core of the benchmarks' machine, for each of these that has reports."""

    disease: float = 0.05
    step: float = 0.0
    """Of a disease's record."""
    series: float = 1e-3
    value: float = 0.0
    step_and_year: float = 0.0
    """Of a disease's record, where each year has a coefficient."""
    step_bytes: float = 0.0
    """A worker's memory for each step of the record, beyond that of its batch."""


@dataclass(frozen=True)
class Model:
    name: str
    """Its name in `--model`, and its group in a result."""
    title: str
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
    """The same, where it depends on the run."""
    attrs: Mapping[str, str] = field(default_factory=dict)
    """Those of its group."""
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
    """Of a model that forecasts, above 0. Summaries and hub files take the highest."""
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
    plots: Sequence[Plot] = ()
    caveat: str = ""
    """What a reader of the report should know before quoting the findings."""


def logged(values: xr.DataArray) -> xr.DataArray:
    return xr.DataArray(np.log10(values.where(values > 0)))


SHARING = Option("sharing", True)
POPULATION = Option("population", None, lambda given: given > 0, "a number above 0")
