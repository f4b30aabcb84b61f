"""A FUNNEL fit of one disease, in words and as facts."""

import calendar
import datetime
from collections.abc import Iterator

import numpy as np
import xarray as xr

from epidask.engine.declaration import Fact
from epidask.models.funnel.method.support import FIRM
from epidask.presentation.findings import month
from epidask.wording import bracketed, counted, number

# An interval longer than this does not date a reduction.
_DATED_WITHIN = np.timedelta64(12 * 366, "D")


def _quantity(fit: xr.Dataset) -> str:
    return str(fit.attrs.get("quantity", "cases"))


def _season(fit: xr.Dataset) -> str:
    if np.isnan(fit["season_period"]):
        return "no season"
    if np.isnan(fit["season_peak"]):
        return f"a cycle of {number(fit['season_period'].item())} steps"
    peak = datetime.date(2001, 1, 1) + datetime.timedelta(fit["season_peak"].item() - 1)
    part = ("early", "mid", "late")[min((peak.day - 1) // 10, 2)]
    weakly = "weakly " if fit["season_strength"] < 0.1 else ""
    return f"peaks {weakly}in {part} {calendar.month_name[peak.month]}"


def _reduction(fit: xr.Dataset) -> Fact:
    start = fit["reduction_start"].values.flat[0]
    if np.isnat(start) or "reduction_earliest" not in fit or fit["reduction_earliest"].isnull():
        text = "no reduction" if np.isnat(start) else f"reduction from {month(start)}"
        return Fact("reduction", text, date=start)
    earliest, latest = (fit[f"reduction_{end}"].values.flat[0] for end in ("earliest", "latest"))
    between = f"{month(earliest)} to {month(latest)}"
    averted = fit["reduction_averted"].item()
    if latest - earliest > _DATED_WITHIN:
        text = f"a reduction that the data cannot date ({between})"
    else:
        text = f"reduction from {month(start)} ({between})"
    text += f", which averted about {min(averted, 0.99):.0%} of the {_quantity(fit)} since"
    return Fact(
        "reduction", text, None, start, earliest, latest, averted, unit="share of cases averted"
    )


def _firmness(support: float) -> str:
    if np.isnan(support):
        return ""
    return "; firm" if support >= FIRM else "; tentative"


def _shocks(fit: xr.Dataset, prefix: str) -> list[Fact]:
    """The largest first. Older stores lack their peaks, cases or support."""
    dates = fit.get(f"{prefix}_peak", fit[f"{prefix}_time"]).values
    cases, support = (
        fit[name].values if name in fit else np.full(dates.shape, np.nan)
        for name in (f"{prefix}_excess_cases", f"{prefix}_support")
    )
    locations = fit["location"].values.tolist()
    is_local = dates.ndim > 1
    found = []
    for at in zip(*np.nonzero(~np.isnat(dates)), strict=True):
        size = "" if np.isnan(cases[at]) else f"{number(cases[at])} extra {_quantity(fit)}"
        found.append(
            Fact(
                "local outbreak" if is_local else "outbreak",
                month(dates[at]) + bracketed(size + _firmness(support[at])),
                locations[at[0]] if is_local else None,
                dates[at],
                value=cases[at],
                unit="extra cases",
            )
        )
    return sorted(found, key=lambda each: -np.nan_to_num(each.value))


def _outbreaks(fit: xr.Dataset) -> str:
    shocks = _shocks(fit, "shock")
    said = "no widespread outbreaks"
    if shocks:
        said = counted(len(shocks), "outbreak")
        if len(shocks) > 1:
            if "shock_support" in fit and fit["shock_support"].notnull().any():
                said += f" ({int((fit['shock_support'] >= FIRM).sum())} firm)"
            said += ", the largest" if "shock_peak" in fit else ", the first"
        said += f" in {shocks[0].text}"
    local = int(fit["own_shock_time"].count())
    return said + (f"; {counted(local, 'local outbreak')}" if local else "")


def finding(fit: xr.Dataset) -> str:
    return f"{_season(fit)}; {_reduction(fit).text}; {_outbreaks(fit)}"


def facts(fit: xr.Dataset) -> Iterator[Fact]:
    yield Fact("season", _season(fit), value=fit["season_peak"].item(), unit="day of the year")
    yield _reduction(fit)
    yield from _shocks(fit, "shock")
    yield from _shocks(fit, "own_shock")


def diagnostics(fit: xr.Dataset) -> str:
    bound = fit["on_bound"].item()
    return f"national RMSE {number(fit['rmse'].item())}" + (
        f"; on a bound of the search, and so not estimates: {bound}" if bound else ""
    )
