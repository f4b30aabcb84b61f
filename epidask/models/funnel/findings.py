"""A FUNNEL fit of one disease, in words and as facts."""

import calendar
import datetime
from collections.abc import Iterator

import numpy as np
import xarray as xr

from epidask.engine.declaration import Fact
from epidask.models.funnel.method.support import FIRM
from epidask.presentation.findings import month
from epidask.wording import bracketed, counted, number, rounded, with_interval

VALUES = (
    "population",
    "beta",
    "delta",
    "gamma",
    "season_amplitude",
    "season_strength",
    "reduction_rate",
)
WEAK = 0.1
"""A season of less strength is hardly one."""
_CYCLES = {2.0: "a two-year cycle", 3.0: "a three-year cycle", 4.0: "a four-year cycle"}
_HALF_A_YEAR = 183
# An interval longer than this does not date a reduction.
_DATED_WITHIN = np.timedelta64(12 * 366, "D")


def _quantity(fit: xr.Dataset) -> str:
    return str(fit.attrs.get("quantity", "cases"))


def _item(fit: xr.Dataset, name: str) -> float:
    """Return a value, or NaN for one that an older store lacks."""
    return float(fit[name].item()) if name in fit else np.nan


def _ends(fit: xr.Dataset, name: str) -> tuple[float, float]:
    """Return the ends of a value's interval."""
    return _item(fit, f"{name}_lower"), _item(fit, f"{name}_upper")


def is_undetermined(fit: xr.Dataset, name: str) -> bool:
    return "undetermined" in fit and name in fit["undetermined"].item().split(", ")


def estimate(fit: xr.Dataset, name: str) -> str:
    """Return a value with its interval, and with only the digits that it bears."""
    return with_interval(fit[name].item(), *_ends(fit, name))


def time_of_year(day: float) -> str:
    date = datetime.date(2001, 1, 1) + datetime.timedelta((day - 1) % 365)
    third = ("early", "mid", "late")[min((date.day - 1) // 10, 2)]
    return f"{third} {calendar.month_name[date.month]}"


def _season(fit: xr.Dataset) -> Fact:
    peak = fit["season_peak"].item()
    lower, upper = _ends(fit, "season_peak")
    if np.isnan(fit["season_period"]):
        text = "no season"
    elif np.isnan(peak):
        text = f"a cycle of {number(fit['season_period'].item())} steps"
    else:
        text = f"peaks {'weakly ' if fit['season_strength'] < WEAK else ''}in {time_of_year(peak)}"
        if fit["season_strength"] >= WEAK and not np.isnan(
            second := _item(fit, "season_second_peak")
        ):
            text += f" and in {time_of_year(second)}"
        elif upper - lower > _HALF_A_YEAR:
            text += " (but the data hardly says when)"
        elif upper - lower > 0 and time_of_year(lower) != time_of_year(upper):
            text += f" ({time_of_year(lower)} to {time_of_year(upper)})"
    if (
        np.isnan(peak)
        and "local_season_peak" in fit
        and (own := int(fit["local_season_peak"].count()))
    ):
        text += f", but a yearly one in {counted(own, 'location')}"
    return Fact("season", text, value=peak, lower=lower, upper=upper, unit="day of the year")


def cycle(fit: xr.Dataset) -> Fact | None:
    """Return the regular cycle of several years, if there is one."""
    years = _item(fit, "cycle_years")
    if np.isnan(years):
        return None
    text = _CYCLES.get(years, f"a cycle of about {years:g} years")
    return Fact("cycle", text, value=years, unit="years")


def _cases_averted(fit: xr.Dataset) -> Iterator[Fact]:
    if not np.isnan(cases := _item(fit, "cases_averted")):
        text = f"{estimate(fit, 'cases_averted')} {_quantity(fit)} averted"
        lower, upper = _ends(fit, "cases_averted")
        yield Fact("cases averted", text, value=cases, lower=lower, upper=upper, unit="cases")


def percent(share: float) -> str:
    return f"{min(share, 0.99):.0%}"


def reduction(fit: xr.Dataset) -> Fact:
    start = fit["reduction_start"].values.flat[0]
    if np.isnat(start) or "reduction_earliest" not in fit or fit["reduction_earliest"].isnull():
        text = "no reduction" if np.isnat(start) else f"reduction from {month(start)}"
        return Fact("reduction", text, date=start)
    earliest, latest = (fit[f"reduction_{end}"].values.flat[0] for end in ("earliest", "latest"))
    if is_undetermined(fit, "reduction_start") or latest - earliest > _DATED_WITHIN:
        text = f"a reduction between {month(earliest)} and {month(latest)}"
        start = np.datetime64("NaT", "s")
    else:
        text = f"reduction from {month(start)}"
        text += bracketed(f"{month(earliest)} to {month(latest)}" if earliest < latest else "")
    averted = fit["reduction_averted"].item()
    lower, upper = _ends(fit, "reduction_averted")
    # A location that failed leaves the sum of them unknown.
    if not np.isnan(averted):
        text += f", which averted about {percent(averted)}"
        text += bracketed("" if np.isnan(lower) else f"{percent(lower)} to {percent(upper)}")
        text += f" of the {_quantity(fit)} since"
    if not np.isnan(cases := _item(fit, "cases_averted")):
        text += f", or {number(rounded(cases, 2))}"
    unit = "share of cases averted"
    return Fact("reduction", text, None, start, earliest, latest, averted, lower, upper, unit)


def _values(fit: xr.Dataset) -> Iterator[Fact]:
    for name in VALUES:
        if name in fit and fit[name] > 0:
            text = f"{name} {estimate(fit, name)}"
            text += ", which moves with its prior" if is_undetermined(fit, name) else ""
            lower, upper = _ends(fit, name)
            unit = fit[name].attrs.get("units", "")
            yield Fact(name, text, value=fit[name].item(), lower=lower, upper=upper, unit=unit)


def _firmness(support: float) -> str:
    if np.isnan(support):
        return ""
    return "; firm" if support >= FIRM else "; tentative"


def shocks(fit: xr.Dataset, prefix: str) -> list[Fact]:
    """Return the national or the local outbreaks, the largest first.

    Older stores lack their peaks, cases or support.
    """
    dates = fit.get(f"{prefix}_peak", fit[f"{prefix}_time"]).values
    cases, support = (
        fit[name].values if name in fit else np.full(dates.shape, np.nan)
        for name in (f"{prefix}_excess_cases", f"{prefix}_support")
    )
    locations = fit["location"].values.tolist()
    is_local = dates.ndim > 1
    found = []
    for at in zip(*np.nonzero(~np.isnat(dates)), strict=True):
        size = (
            "" if np.isnan(cases[at]) else f"{number(rounded(cases[at], 2))} extra {_quantity(fit)}"
        )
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
    found = shocks(fit, "shock")
    said = "no widespread outbreaks"
    if found:
        said = counted(len(found), "outbreak")
        if len(found) > 1:
            if "shock_support" in fit and fit["shock_support"].notnull().any():
                said += f" ({int((fit['shock_support'] >= FIRM).sum())} firm)"
            said += ", the largest" if "shock_peak" in fit else ", the first"
        said += f" in {found[0].text}"
    local = int(fit["own_shock_time"].count())
    return said + (f"; {counted(local, 'local outbreak')}" if local else "")


def finding(fit: xr.Dataset) -> str:
    told = filter(None, [_season(fit), cycle(fit), reduction(fit)])
    said = "; ".join([*(each.text for each in told), _outbreaks(fit)])
    if "stray_reports" in fit and (strays := fit["stray_reports"].item()) > 0:
        said += f"; {counted(int(strays), 'stray report')} left out"
    return said


def facts(fit: xr.Dataset) -> Iterator[Fact]:
    yield _season(fit)
    yield reduction(fit)
    yield from shocks(fit, "shock")
    yield from shocks(fit, "own_shock")
    yield from _values(fit)
    yield from filter(None, [cycle(fit)])
    yield from _cases_averted(fit)


def diagnostics(fit: xr.Dataset) -> str:
    said = [f"national RMSE {number(fit['rmse'].item())}"]
    if bound := fit["on_bound"].item():
        said.append(f"on a bound of the search, and so not estimates: {bound}")
    if (steps := _item(fit, "zeros_omitted")) > 0:
        said.append(f"the source leaves out zeros at {counted(int(steps), 'step')}")
    if "caution" in fit and (caution := fit["caution"].item()):
        said.append(caution)
    return "; ".join(said)
