"""The atlas: what FUNNEL learnt of all diseases, and then of each."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from epidask.bulletin import atlas_charts
from epidask.bulletin.figures import Picture
from epidask.bulletin.svg import years
from epidask.bulletin.tables import Cell, Table
from epidask.models.funnel import findings as funnel
from epidask.models.situation_report import SituationReport
from epidask.numerics.arrays import Array
from epidask.presentation.findings import month
from epidask.wording import number, rounded

_GREAT_OUTBREAKS = 30
_HEADINGS = {
    "population": "N",
    "beta": "β",
    "delta": "δ",
    "gamma": "γ",
    "season_peak": "Peak day",
    "season_strength": "Season",
    "reduction_averted": "Averted",
    "cases_averted": "Cases averted",
}


def _value(fit: xr.Dataset, name: str) -> Cell:
    if name not in fit or not fit[name] > 0:
        return Cell("")
    value, _, ends = funnel.estimate(fit, name).removesuffix(")").partition(" (")
    return Cell(value + "†" * funnel.is_undetermined(fit, name), fit[name].item(), ends)


def _fall(fit: xr.Dataset) -> Cell:
    fall = funnel.reduction(fit)
    start = years(fit["reduction_start"].values).item()
    if np.isnan(start):
        return Cell("")
    between = "" if np.isnat(fall.earliest) else f"{month(fall.earliest)} to {month(fall.latest)}"
    return Cell("between" if np.isnat(fall.date) else month(fall.date), start, between)


class Atlas:
    """Of the diseases that FUNNEL has fitted. `names` are what to call all of them."""

    def __init__(self, sitreps: Sequence[SituationReport], names: Sequence[str]) -> None:
        self.fits: dict[str, xr.Dataset] = {}
        self._totals: dict[str, Array] = {}
        self._links: dict[str, str] = {}
        for at, (sitrep, name) in enumerate(zip(sitreps, names, strict=True)):
            if (fit := sitrep.summary.ran.get("funnel")) is not None:
                total = np.full(fit.sizes["time"], np.nan)
                total[: sitrep.record.total.size] = sitrep.record.total
                self.fits[name] = fit
                self._totals[name] = np.where(np.isnan(fit["mistakes_total"].values), np.nan, total)
                self._links[name] = f"disease-{at}"

    def overview(self) -> Mapping[str, Picture | None]:
        return {
            "Seasons": atlas_charts.wheel(self.fits),
            "Lasting falls": atlas_charts.falls(self.fits, self._totals),
            "Outbreaks": atlas_charts.outbreaks(self.fits, self._totals),
        }

    def great_outbreaks(self) -> Table:
        found = [
            (fact, name) for name, fit in self.fits.items() for fact in funnel.shocks(fit, "shock")
        ]
        found.sort(key=lambda each: -np.nan_to_num(each[0].value))
        rows = [
            [
                Cell(name, link=self._links[name], detail="tentative" * ("tentative" in fact.text)),
                Cell(month(fact.date)),
                Cell("" if np.isnan(fact.value) else number(rounded(fact.value, 2)), fact.value),
            ]
            for fact, name in found[:_GREAT_OUTBREAKS]
        ]
        return Table(["Outbreak of", "Peak", "Excess"], rows)

    def parameters(self) -> Table:
        rows = [
            [
                Cell(name, link=self._links[name]),
                *(_value(fit, each) for each in _HEADINGS),
                _fall(fit),
            ]
            for name, fit in self.fits.items()
        ]
        return Table(["Disease", *_HEADINGS.values(), "Fall from"], rows)

    def of_disease(self, name: str) -> list[Picture]:
        if (fit := self.fits.get(name)) is None:
            return []
        pictures = (
            atlas_charts.history(fit, self._totals[name]),
            atlas_charts.local_peaks(fit),
            atlas_charts.local_falls(fit),
        )
        return [each for each in pictures if each]
