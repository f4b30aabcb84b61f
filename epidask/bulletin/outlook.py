"""One disease's trends and forecasts, as the report's tables."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from markupsafe import Markup

from epidask.bulletin.charts import forecast_chart
from epidask.models.accounts import Account
from epidask.presentation import findings
from epidask.presentation.canvas import reports_of
from epidask.presentation.findings import day
from epidask.wording import chance, number

_BANDS = [0.05, 0.25, 0.5, 0.75, 0.95]
_MOST_DATES = 4
_LEAST_PAST = 16


@dataclass(frozen=True)
class Cell:
    text: str | Markup
    key: float = np.nan
    """What the column sorts by, if not by its text."""
    detail: str = ""


@dataclass(frozen=True)
class Table:
    columns: list[str]
    rows: list[list[Cell]]


def _count(value: float, detail: str = "") -> Cell:
    return Cell("" if np.isnan(value) else number(value), value, detail)


def _between(low: float, high: float) -> str:
    return "" if np.isnan(low) else f"{number(low)} to {number(high)}"


class Outlook:
    def __init__(self, tree: xr.DataTree, account: Account, most_rows: int) -> None:
        self.account = account
        self.fit = account.ran[str(account.forecaster)]
        self.parts = findings.parts_of(self.fit)
        self.names = findings.names_of(self.fit)
        self.bands = self.fit["forecast_quantiles"].values[
            ..., np.isin(self.fit["quantile"], _BANDS)
        ]
        self.dates = [day(each) for each in self.fit["target_date"].values]
        end = int(np.searchsorted(tree.dataset["time"].values, self.fit["origin"].values, "right"))
        self.past = reports_of(tree, account.disease)[
            :, max(end - max(4 * len(self.dates), _LEAST_PAST), 0) : end
        ]
        self.people = tree.dataset["population"].values if "population" in tree.dataset else None
        self.forecast = ~np.isnan(self.bands[:, 0, 2])
        order = np.argsort(-np.nan_to_num(self.bands[:, 0, 2], nan=-1), kind="stable")
        self.order = order[:most_rows]
        self.unlisted = len(order[most_rows:])

    def total(self) -> tuple[Table, Markup] | None:
        summed = self.parts & self.forecast
        if "forecast_total" not in self.fit or not summed.any():
            return None
        bands = self.fit["forecast_total_quantiles"].sel(quantile=_BANDS).values
        people = np.nan if self.people is None else self.people[summed].sum()
        rows = [
            [
                Cell(date),
                _count(each[2]),
                Cell(_between(each[1], each[3])),
                Cell(_between(each[0], each[4])),
            ]
            + ([_count(1e5 * each[2] / people)] if people > 0 else [])
            for date, each in zip(self.dates, bands, strict=True)
        ]
        columns = ["Date", "Forecast", "50% interval", "90% interval"] + (
            ["Per 100,000"] if people > 0 else []
        )
        past = self.past[summed]
        past = np.where(np.isnan(past).all(axis=0), np.nan, np.nansum(past, axis=0))
        return Table(columns, rows), forecast_chart(past, bands)

    def _trends(self) -> dict[str, list[Cell]]:
        if (growth := self.account.growth) is None:
            return {}
        rising = growth["chance_rising"].values[self.order]
        days = growth["doubling_time"].values[self.order]
        sure = [
            f"{chance(max(each, 1 - each))} sure, {findings.pace(time)}".removesuffix(", ")
            if trend in ("rising", "falling")
            else f"{chance(each)} chance of rising"
            if trend == "unclear"
            else ""
            for trend, each, time in zip(findings.trends(rising), rising, days, strict=True)
        ]
        columns = {"Trend": [*map(Cell, findings.trends(rising).tolist(), rising, sure)]}
        value, low, high = (
            growth[f"reproduction_number{end}"].values[self.order]
            for end in ("", "_lower", "_upper")
        )
        if not np.isnan(value).all():
            columns["Reproduction number"] = [*map(_count, value, map(_between, low, high))]
        return columns

    def places(self) -> Table:
        bands = self.bands[self.order]
        past = self.past[self.order]
        names = [
            Cell(
                str(self.names[at]), detail=("a total of the others" if not self.parts[at] else "")
            )
            for at in self.order
        ]
        charts = [
            Cell("" if np.isnan(ahead).any() else forecast_chart(behind, ahead))
            for behind, ahead in zip(past, bands, strict=True)
        ]
        columns = {"Location": names, "Chart": charts, **self._trends()}
        columns["Last report"] = [*map(_count, past[:, -1])]
        for at in np.unique(np.linspace(0, len(self.dates) - 1, _MOST_DATES).round().astype(int)):
            columns[self.dates[at]] = [
                _count(each[2], _between(each[0], each[4])) for each in bands[:, at]
            ]
        if self.people is not None:
            rates = 1e5 * bands[:, 0, 2] / self.people[self.order]
            columns[f"Per 100,000, {self.dates[0]}"] = [*map(_count, rates)]
        if any(notes := self.fit["note"].values[self.order].tolist()):
            columns["Note"] = [Cell("", float(bool(each)), each) for each in notes]
        return Table(list(columns), [list(row) for row in zip(*columns.values(), strict=True)])
