"""One disease's locations at a glance: a card for each."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from markupsafe import Markup

from epidask.bulletin.charts import small_chart
from epidask.models.alarms.method.intensity import LEVELS
from epidask.models.summaries import SituationReport, change
from epidask.models.trend import findings as trend_words
from epidask.numerics.arrays import Array
from epidask.presentation import findings
from epidask.wording import number

_BANDS = [0.05, 0.25, 0.5, 0.75, 0.95]


@dataclass(frozen=True)
class Card:
    name: str
    latest: str
    change: str
    trend: str
    direction: str
    intensity: str
    alarm: str
    forecast: str
    note: str
    chart: Markup
    keys: dict[str, float]
    """What the cards can be sorted by."""


class Outlook:
    def __init__(self, sitrep: SituationReport, most: int) -> None:
        self.sitrep = sitrep
        self.latest = sitrep.by_period(sitrep.values)
        self.before = sitrep.by_period(sitrep.values, sitrep.cycle)
        self.names = findings.names_of(sitrep.root)
        self.parts = findings.parts_of(sitrep.root)
        growth = sitrep.summary.growth
        self.rising = self._by_location(growth, "chance_rising")
        self.doubling = self._by_location(growth, "doubling_time")
        self.intensity = self._by_location(sitrep.alarms, "intensity")
        self.alarm, self.p_value, self.expected = (
            self._by_location(sitrep.alarms, name) for name in ("alarm", "p_value", "expected")
        )
        self.people = sitrep.people()
        self.bands = np.empty((self.latest.size, 0, len(_BANDS)))
        self.notes = np.full(self.latest.size, "")
        if sitrep.forecast is not None:
            self.bands = sitrep.forecast["forecast_quantiles"].sel(quantile=_BANDS).values
            self.notes = sitrep.forecast["note"].values
        order = np.lexsort((-np.nan_to_num(self.latest, nan=-1), self.alarm != 1))
        self.cards = [self._card(row) for row in order[:most]]
        self.unlisted = len(order[most:])

    def _by_location(self, data: xr.Dataset | None, name: str) -> Array:
        if data is None or name not in data:
            return np.full(self.latest.size, np.nan)
        return data[name].values.reshape(self.latest.size, -1)[:, 0]

    def _latest(self, row: int) -> str:
        if np.isnan(self.latest[row]):
            return "no report"
        text = self.sitrep.amount(self.latest[row])
        if self.sitrep.measure.is_count and self.people[row] > 0:
            text += f" ({number(1e5 * self.latest[row] / self.people[row])} per 100,000)"
        return text + ("%" if self.sitrep.measure.kind == "percent" else "")

    def _card(self, row: int) -> Card:
        sitrep = self.sitrep
        bands = self.bands[row]
        notes = ["" if self.parts[row] else "a total of other locations", self.notes[row]]
        forecast = ""
        if bands.size and not np.isnan(bands).any():
            low, _, median, _, high = map(number, bands[0])
            forecast = f"next: {median} ({low} to {high})"
            notes.append(
                sitrep.turn(self.rising[row], self.latest[row], bands[-sitrep.cycle :, 2].mean())
            )
        else:
            bands = bands[:0]
        past = sitrep.values[row, -sitrep.steps_shown :]
        steps = sitrep.origin + np.array([1 - past.size, len(bands)])
        return Card(
            name=self.names[row],
            latest=self._latest(row),
            change=change(self.latest[row], self.before[row]),
            trend=""
            if np.isnan(self.rising[row])
            else trend_words.of_trend(self.rising[row], self.doubling[row]),
            direction=trend_words.trends(self.rising[row]).item(),
            intensity="" if np.isnan(self.intensity[row]) else LEVELS[int(self.intensity[row])],
            alarm=f"alarm: {number(self.expected[row])} expected" if self.alarm[row] == 1 else "",
            forecast=forecast,
            note="; ".join(filter(None, notes)),
            chart=small_chart(past, bands, *map(findings.day, sitrep.axis.date_of(steps))),
            keys={
                "latest": self.latest[row],
                "change": (self.latest[row] + 1e-9) / (self.before[row] + 1e-9),
                "rising": self.rising[row],
                "unusual": -self.p_value[row],
            },
        )
