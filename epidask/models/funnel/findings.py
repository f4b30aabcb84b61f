"""A FUNNEL fit of one disease, in words and as facts."""

import calendar
import datetime
from collections.abc import Iterator

import numpy as np
import xarray as xr

from epidask.engine.declaration import Fact
from epidask.presentation.findings import month
from epidask.wording import counted, number

# An interval longer than this does not date a reduction.
_DATED_WITHIN = np.timedelta64(12 * 366, "D")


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
    if np.isnat(start) or "reduction_earliest" not in fit:
        text = "no reduction" if np.isnat(start) else f"reduction from {month(start)}"
        return Fact("reduction", text, date=start)
    earliest, latest = (fit[f"reduction_{end}"].values.flat[0] for end in ("earliest", "latest"))
    between = f"{month(earliest)} to {month(latest)}"
    averted = fit["reduction_averted"].item()
    if latest - earliest > _DATED_WITHIN:
        text = f"a reduction that the data cannot date ({between})"
    else:
        text = f"reduction from {month(start)} ({between})"
    text += f", which averted about {min(averted, 0.99):.0%} of the cases since"
    return Fact(
        "reduction", text, None, start, earliest, latest, averted, unit="share of cases averted"
    )


def _shocks(fit: xr.Dataset, prefix: str) -> list[Fact]:
    """The largest first. Release 0.1.0 stored neither their peaks nor their cases."""
    sized = f"{prefix}_peak" in fit
    dates = fit[f"{prefix}_peak" if sized else f"{prefix}_time"].values
    cases = fit[f"{prefix}_excess_cases"].values if sized else np.full(dates.shape, np.nan)
    found = [
        Fact(
            "local outbreak" if len(at) > 1 else "outbreak",
            f"{month(dates[at])} ({number(cases[at])} extra cases)" if sized else month(dates[at]),
            str(fit["location"].values[at[0]]) if len(at) > 1 else None,
            dates[at],
            value=cases[at],
            unit="extra cases",
        )
        for at in zip(*np.nonzero(~np.isnat(dates)), strict=True)
    ]
    return sorted(found, key=lambda each: -each.value) if sized else found


def finding(fit: xr.Dataset) -> str:
    shocks = _shocks(fit, "shock")
    said = "no outbreaks"
    if shocks:
        which = "" if len(shocks) == 1 else "the largest " if "shock_peak" in fit else "the first "
        said = f"{counted(len(shocks), 'outbreak')}, {which}in {shocks[0].text}"
    return f"{_season(fit)}; {_reduction(fit).text}; {said}"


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
