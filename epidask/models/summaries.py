"""A result, read through its models' declarations.

This gives its groups, findings and features, and each disease's situation report, which answers the
weekly questions in the order in which they are asked.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from epidask.engine.declaration import Fact
from epidask.forecasting import aggregation
from epidask.measure import KINDS
from epidask.models.alarms import findings as alarms
from epidask.models.alarms.method.intensity import LEVELS
from epidask.models.registry import MODELS, best_first, model_named, models_named
from epidask.models.trend import findings as trend_words
from epidask.numerics.arrays import Array, missing_where, nan_mean, nan_sum, steps_up_to
from epidask.presentation import findings
from epidask.presentation.findings import day
from epidask.presentation.stored_reports import recent_reports
from epidask.store.covariates import POPULATION, people_at
from epidask.store.schema import COVARIATES
from epidask.store.tensor import axis_of
from epidask.timeaxis import STEP_MONTHS, TimeAxis
from epidask.wording import counted, number

_LOADED_VALUES = 500_000
_LOADED_TEXTS = 50_000


def _completed(data: xr.Dataset, root: xr.Dataset) -> xr.Dataset:
    """Return a group with the target dates that release 0.1.0 did not store."""
    if "forecast" not in data or "target_date" in data:
        return data
    origins = data["origin"].values.astype("M8[D]")
    ahead = data["horizon"].values
    dates = np.full((origins.size, ahead.size), np.datetime64("NaT"), "M8[s]")
    for at in np.flatnonzero(~np.isnat(origins)):
        dates[at] = TimeAxis(origins[at], 1, root.attrs["frequency"]).date_of(ahead)
    about = {"long_name": "date that each forecast is for"}
    return data.assign(target_date=((*data["origin"].dims, "horizon"), dates, about))


def groups_of(tree: xr.DataTree) -> dict[str, xr.Dataset]:
    """Return each model's data, the best forecaster first; for a backtest or a grouping,
    the root.
    """
    root = tree.to_dataset()
    order = dict.fromkeys([*best_first(tree.children), *MODELS, *tree.children])
    models = {name: tree[name].to_dataset() for name in order if name in tree.children}
    models.pop(COVARIATES, None)
    found = models or {str(tree.attrs["epidask_kind"]): root}
    return {name: _completed(findings.with_marks(data, root), root) for name, data in found.items()}


class DiseaseSummary:
    """What a fit says of one disease."""

    def __init__(self, groups: Mapping[str, xr.Dataset], index: int) -> None:
        self.groups = {name: data.isel(disease=index) for name, data in groups.items()}
        self.disease = str(next(iter(self.groups.values()))["disease"].item())
        self.ran = {
            name: fit for name, fit in self.groups.items() if (fit["status"].values == "done").any()
        }
        self.forecaster = next(iter(best_first(self.ran)), None)
        self.growth = next((fit for fit in self.ran.values() if "chance_rising" in fit), None)

    def history(self) -> dict[str, str]:
        """Return each model's finding, or why it has none."""
        found = {}
        for name, fit in self.groups.items():
            if name not in self.ran:
                status = fit["status"].values[0]
                note = fit["note"].values[0]
                found[name] = f"{status}" + (f" ({note})" if note else "")
            elif (model := model_named(name)) and (finding := model.finding):
                found[name] = finding(fit)
        return {name: text for name, text in found.items() if text}

    def facts(self, name: str) -> list[Fact]:
        if name in self.ran and (model := model_named(name)) and (facts := model.facts):
            return list(facts(self.ran[name]))
        return [Fact("summary", text) for of, text in self.history().items() if of == name]


def summaries(tree: xr.DataTree, most: int | None = None) -> list[DiseaseSummary]:
    """Return a summary for each disease of a fit, or for the first so many."""
    groups = {
        name: _with_small_parts_loaded(
            (model.derived(data) if (model := model_named(name)) else data).isel(
                disease=slice(most)
            )
        )
        for name, data in groups_of(tree).items()
    }
    about = {"quantity": findings.measure_of(tree).quantity, "has_population": POPULATION in tree}
    groups = {name: data.assign_attrs(about) for name, data in groups.items()}
    return [DiseaseSummary(groups, index) for index in range(tree.sizes["disease"])[:most]]


def _with_small_parts_loaded(data: xr.Dataset) -> xr.Dataset:
    """Return a group with its small variables in memory.

    Reading a variable anew for each use would cost more than all the rest.
    """
    small = [
        name
        for name, each in data.data_vars.items()
        if "task" not in each.dims and (each.size <= _LOADED_VALUES or name in ("status", "note"))
    ]
    # At their stored width, the notes of a large tensor would fill the memory.
    texts = {
        name: xr.concat([each.astype(object) for each in data[name].variable], "disease")
        for name in small
        if data[name].dtype.kind == "U" and data[name].size > _LOADED_TEXTS
    }
    return data.assign(data[small].assign(texts).compute())


def fitted_features(tree: xr.DataTree) -> pd.DataFrame:
    """Return a table with a row for each location, and a column for each feature of each
    disease.
    """
    found = {
        feature: values.values
        for name, model in models_named(dict.fromkeys([*MODELS, *tree.children])).items()
        if name in tree.children
        for feature, values in model.features(tree[name].to_dataset()).items()
    }
    columns = {
        f"{disease}: {name}": values[index]
        for index, disease in enumerate(tree.dataset["disease"].values)
        for name, values in found.items()
    }
    return pd.DataFrame(columns, index=[*map(str, tree.dataset["location"].values)])


_EARLIER_YEARS = 5
# A location's chart shows at least so many past steps, and so many for each step of its forecast.
_LEAST_SHOWN = 16
_SHOWN_A_STEP_AHEAD = 4
# A forecast has turned if it ends this many times above, or below, the latest value.
_TURNED = 1.1
_PERIODS = {
    "daily": "7 days",
    "weekly": "week",
    "two-weekly": "fortnight",
    "monthly": "month",
    "quarterly": "quarter",
    "yearly": "year",
}

_OF_THE_PRESENT = ("leading signals", *(name for name, each in MODELS.items() if each.streaming))
_HEADINGS = {"funnel": "history", "ensemble": "leading signals"}


@dataclass(frozen=True)
class Answer:
    topic: str
    headline: str
    detail: str = ""

    @property
    def text(self) -> str:
        return "; ".join(filter(None, [self.headline, self.detail]))


def change(now: float, before: float, then: str = "") -> str:
    """Return the change from one value to another in words.

    `then` names the earlier time. Empty if either value is not known.
    """
    if np.isnan(now + before):
        return ""
    link = "on"
    if before <= 0:
        words = "up from none" if now > 0 else "no change"
    elif now >= 3 * before:
        ratio = now / before
        words = f"{ratio:,.{int(ratio < 10)}f} times as high"
        link = "as"
    elif percent := round(100 * (now / before - 1)):
        words = f"{'up' if percent > 0 else 'down'} {abs(percent)}%"
    else:
        words = "no change"
    return f"{words} {link} {then}" if then else words


class SituationReport:
    def __init__(self, tree: xr.DataTree, summary: DiseaseSummary) -> None:
        self.summary = summary
        self.root = findings.with_marks(tree.to_dataset(), tree.to_dataset())
        self.measure = findings.measure_of(tree)
        self.axis = axis_of(self.root)
        self.period = _PERIODS[self.axis.frequency]
        self.cycle = 7 if self.axis.frequency == "daily" else 1
        self.nowcast = summary.ran.get("nowcast")
        self.alarms = summary.ran.get("alarms")
        self.forecast = summary.ran.get(str(summary.forecaster))
        horizon = 0 if self.forecast is None else self.forecast.sizes["horizon"]
        self.steps_shown = max(_SHOWN_A_STEP_AHEAD * horizon, _LEAST_SHOWN)
        self._steps_recent = self.steps_shown + aggregation.LATE_CYCLES * self.cycle
        self._is_summed = self.measure.is_count and self.measure.quantity != "active cases"
        self._is_alone = self.root.sizes["location"] == 1
        years = self.axis.steps_a_year * np.arange(1, _EARLIER_YEARS + 1)
        self._years_back = np.round(years).astype(int)
        self.record = recent_reports(tree, summary.disease, self._steps_needed())
        self.origin = self.record.origin
        self._tree = tree

    def people(self) -> Array:
        """Return each location's population at the origin, or NaN where it is not known."""
        if POPULATION not in self.root:
            return np.full(self.root.sizes["location"], np.nan)
        return people_at(self._tree, self.summary.disease, np.array([self.origin]))[:, 0]

    def _steps_needed(self) -> Array:
        """Return the latest steps and the same period of earlier years, counted back from the
        origin.
        """
        nowcast = 0 if self.nowcast is None else self.nowcast.sizes["steps_back"]
        latest = np.arange(max(self._steps_recent, nowcast))
        return np.append(latest, self._years_back[:, None] + np.arange(self.cycle))

    @property
    def has_ended(self) -> bool:
        return self.axis.has_ended(self.origin)

    @property
    def when(self) -> str:
        date = day(self.axis.date_of(self.origin))
        is_dated_by_start = self.axis.frequency in STEP_MONTHS
        return f"the {self.period} {'from' if is_dated_by_start else 'to'} {date}"

    def with_words(self, amount: str) -> str:
        """Return an amount with its quantity, such as '40 admissions' or '3% of visits'."""
        quantity = self.measure.quantity
        if self.measure.kind == "percent":
            return amount + (quantity if quantity.startswith("%") else f"% ({quantity})")
        if quantity in KINDS:
            return amount
        is_one = amount == "1" and self.measure.is_count
        return f"{amount} {quantity.removesuffix('s') if is_one else quantity}"

    def amount(self, value: float) -> str:
        return number(round(value) if self.measure.is_count and value >= 10 else value)

    @cached_property
    def values(self) -> Array:
        """Return, by (location, kept step), the reports, and the latest as they are expected to
        settle.
        """
        values = self.record.reports.copy()
        if self.nowcast is not None:
            made = self.nowcast["nowcast"].values[:, : values.shape[1]][:, ::-1]
            np.copyto(values[:, -made.shape[1] :], made, where=~np.isnan(made))
        return values

    @property
    def settled_total(self) -> Array:
        """Return, by time, up to the origin, the total, as it is expected to settle."""
        total = self.record.total.copy()
        total[self.record.steps] = self.record.total_of(self.values)
        return total

    def by_period(self, values: Array, back: int = 0) -> Array:
        """Return the sum or mean of (..., kept step) values in the period that ends so many steps
        before the origin.
        """
        steps = self.record.at(values, self.origin - back - np.arange(self.cycle))
        return nan_sum(steps, -1) if self._is_summed else nan_mean(steps)

    def _latest_total(self, values: Array) -> float:
        return float(self.by_period(self.record.total_of(values)))

    def _like_for_like(self, back: int) -> tuple[float, float]:
        """Return the totals now and so many steps ago, over the locations that reported
        both times.
        """
        both = ~np.isnan(self.by_period(self.values) + self.by_period(self.values, back))
        total = self.record.total_of(missing_where(~both[:, None], self.values))
        return float(self.by_period(total)), float(self.by_period(total, back))

    @cached_property
    def _recent(self) -> Array:
        """Return, by (part, step), the reports of the steps that are shown, and of some before."""
        steps = steps_up_to(self.origin, min(self._steps_recent, self.origin + 1))
        return self.record.at(self.record.reports, steps)[findings.parts_of(self.root)]

    def _comings_and_goings(self) -> list[str]:
        values = self._recent
        at_last = ~aggregation.have_left(values, self.cycle)
        at_first = ~aggregation.have_left(values[:, ::-1], self.cycle)
        changes = {"began": at_last & ~at_first, "stopped": at_first & ~at_last}
        said = [f"{which.sum():,} {what}" for what, which in changes.items() if which.any()]
        if not said:
            return []
        since = day(self.axis.date_of(self.origin + 1 - values.shape[1]))
        hint = ", so some may be renamed" if len(said) > 1 else ""
        return [f"of the locations, {' and '.join(said)} since {since}{hint}"]

    def _how_much(self) -> Answer:
        latest = self.by_period(self.values)
        parts = findings.parts_of(self.root)
        reporting = int(np.count_nonzero(~np.isnan(latest[parts])))
        total = self._latest_total(self.values)
        details = []
        if np.isnan(total):
            headline = self.with_words(
                f"{number(np.nanmin(latest))} to {number(np.nanmax(latest))}"
            )
            details.append("by location, as these values have no total")
        elif self.nowcast is not None:
            name = "nowcast_quantiles" if self._is_alone else "nowcast_total_quantiles"
            ends = self.nowcast[name].sel(quantile=[0.05, 0.5, 0.95]).values.reshape(-1, 3)[0]
            total = ends[1] if self.cycle == 1 else total
            headline = f"about {self.with_words(self.amount(total))}"
            so_far = self.amount(self._latest_total(self.record.reports))
            between = f" (90%: {self.amount(ends[0])} to {self.amount(ends[2])})"
            details.append(f"once late reports are in{between if self.cycle == 1 else ''}")
            details.append(f"{so_far} reported so far")
        else:
            headline = self.with_words(self.amount(total))
        if reporting < parts.sum():
            details.append(f"{reporting:,} of {counted(int(parts.sum()), 'location')} reported")
        details += self._comings_and_goings()
        return Answer(self.when.removeprefix("the "), headline, "; ".join(details))

    def _change(self) -> Answer:
        words = change(*self._like_for_like(self.cycle), f"the {self.period} before")
        pairs = np.array([self._like_for_like(back) for back in self._years_back])
        details = []
        if on_last_year := change(pairs[0, 0], pairs[0, 1], "a year ago"):
            details.append(on_last_year)
        known = ~np.isnan(pairs).any(axis=1)
        if known.sum() > 1:
            higher = int((pairs[known, 0] > pairs[known, 1]).sum())
            details.append(f"above {higher} of {known.sum()} earlier years at this time")
        return Answer("change", words, "; ".join(details))

    def _intensity(self) -> Answer:
        if self.alarms is None:
            return Answer("intensity", "")
        total = self.alarms["intensity_total"].item()
        by_location = alarms.of_intensity(self.alarms)
        if np.isnan(total):
            return Answer("intensity", by_location)
        return Answer("intensity", LEVELS[int(total)], "" if self._is_alone else by_location)

    def turn(self, rising: float, latest: float, last_forecast: float) -> str:
        """Return a word on why, where the trend and the forecast point different ways."""
        level = latest / self.cycle if self._is_summed else latest
        if rising >= trend_words.LIKELY and last_forecast * _TURNED < level:
            return "it is rising now, but the forecast expects a peak soon"
        if rising <= 1 - trend_words.LIKELY and last_forecast > _TURNED * level:
            return "it is falling now, but the forecast expects the fall to end"
        return ""

    def _trend(self) -> Answer:
        growth = self.summary.growth
        if growth is None:
            return Answer("trend", "")
        by_location = trend_words.of_trends(growth)
        if self._is_alone:
            by_location = ""
        end = "_total" if "chance_rising_total" in growth and not self._is_alone else ""
        rising, days = (
            growth[name + end].values.flat[0] for name in ("chance_rising", "doubling_time")
        )
        if not self._is_alone and (not end or np.isnan(rising)):
            return Answer("trend", by_location)
        details = []
        value, low, high = (
            growth[f"reproduction_number{end}{part}"].values.flat[0]
            for part in ("", "_lower", "_upper")
        )
        if not np.isnan(value):
            details.append(f"reproduction number {value:.2f} (90%: {low:.2f} to {high:.2f})")
        if self.forecast is not None and "forecast_total" in self.forecast:
            ahead = self.forecast["forecast_total"].values[-self.cycle :].mean()
            details.append(self.turn(rising, self._latest_total(self.values), ahead))
        return Answer(
            "trend",
            trend_words.of_trend(rising, days),
            "; ".join(filter(None, [*details, by_location])),
        )

    def _alarms(self) -> Answer:
        if self.alarms is None:
            return Answer("alarms", "")
        return Answer("alarms", *alarms.summary(self.alarms))

    def _next(self) -> Answer:
        if self.forecast is None:
            return Answer("next", "")
        dates = self.forecast["target_date"].values
        if self._is_alone:
            quantiles = self.forecast["forecast_quantiles"][0]
        elif "forecast_total" in self.forecast and self.forecast["forecast_total"].notnull().all():
            quantiles = self.forecast["forecast_total_quantiles"]
        else:
            return Answer("next", "forecast for each location, with no total")
        bands = quantiles.sel(quantile=[0.5, 0.05, 0.95]).values

        median, low, high = map(number, bands[0])
        headline = f"{self.with_words(median)} for {day(dates[0])}"
        detail = f"90%: {low} to {high}"
        if dates.size > 1:
            median, low, high = map(number, bands[-1])
            detail += f"; then {median} for {day(dates[-1])} (90%: {low} to {high})"
        is_silent = np.isnan(self._recent[:, -self.cycle :]).all(axis=1)
        is_late = is_silent & ~aggregation.have_left(self._recent, self.cycle)
        if is_late.any() and not self._is_alone:
            detail += f"; it includes {counted(int(is_late.sum()), 'late location')}"
        return Answer("next", headline, detail)

    @cached_property
    def answers(self) -> list[Answer]:
        if self.origin < 0:
            return []
        asked = (
            self._how_much,
            self._change,
            self._intensity,
            self._trend,
            self._alarms,
            self._next,
        )
        return [answer for ask in asked if (answer := ask()).headline]

    def lines(self) -> dict[str, str]:
        """Return the lines for the terminal, by their topics."""
        history = {
            _HEADINGS.get(name, name) if name in self.summary.ran else name: text
            for name, text in self.summary.history().items()
        }
        if self.has_ended and self.origin >= 0:
            history = {name: text for name, text in history.items() if name not in _OF_THE_PRESENT}
            return history | {"the record ends": f"with {self.when}"}
        lines = {answer.topic: answer.text for answer in self.answers}
        if self.forecast is not None and (doubts := findings.of_flags(self.forecast)):
            lines["doubts"] = doubts
        return lines | history
