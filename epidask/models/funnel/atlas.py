"""FUNNEL's atlas: what it has learnt of all diseases together, and then of each."""

import calendar
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from epidask.models.funnel import findings as funnel
from epidask.models.funnel.method.support import FIRM
from epidask.numerics.arrays import Array, gaps
from epidask.presentation import svg
from epidask.presentation.findings import month, names_of, year_later
from epidask.presentation.page import Cell, Entry, Picture, Section, Table
from epidask.presentation.svg import Scale, years
from epidask.timeaxis import YEAR_DAYS
from epidask.wording import date_in_year, number, rounded

Fits = Mapping[str, xr.Dataset]
"""By the disease's name."""
_WIDTH = 1000
_NAMES = 215
_ROW = 17
_MOST_LOCATIONS = 60
_GREAT_OUTBREAKS = 30
_HEADINGS = {
    "population": "N",
    "beta": "β",
    "delta": "δ",
    "gamma": "γ",
    "season_peak": "Peak",
    "season_strength": "Season",
    "reduction_averted": "Averted",
    "cases_averted": "Cases averted",
}
_OF_PARAMETERS = (
    "N, β, δ and γ are the constants of the fitted curve, and not the disease's biology: β / δ is "
    "no estimate of R0. Rates are per step, and each value has its 90% interval below it. † marks "
    "one that moves by half or more with its prior."
)
_MONTHS = np.cumsum([0, *(calendar.monthrange(2001, month)[1] for month in range(1, 12))])


def _short(name: str, most: int = 24) -> str:
    return name if len(name) <= most else name[: most - 1] + "…"


def _spread(wanted: Array, apart: float, last: float) -> Array:
    """Return heights near those `wanted`, in their order, and no closer than `apart`."""
    order = np.argsort(wanted)
    steps = apart * np.arange(wanted.size)
    down = np.maximum.accumulate(wanted[order] - steps)
    up = np.minimum.accumulate((wanted[order] - steps)[::-1])[::-1]
    heights = np.empty(wanted.size)
    heights[order] = np.clip((down + up) / 2, apart, last - steps.max(initial=0)) + steps
    return heights


def _of(fit: xr.Dataset, name: str) -> Array:
    """Return a variable's values, or NaN where an older store lacks it."""
    return fit[name].values if name in fit else np.array(np.nan)


def wheel(fits: Fits) -> Picture | None:
    fits = {name: fit for name, fit in fits.items() if not np.isnan(fit["season_peak"].item())}
    if not fits:
        return None
    names = np.array(list(fits), object)
    peak, lower, upper, strength = (
        np.array([_of(fit, name) for fit in fits.values()])
        for name in ("season_peak", "season_peak_lower", "season_peak_upper", "season_strength")
    )
    is_right = peak < YEAR_DAYS / 2
    height = max(460, 15 * (max(is_right.sum(), (~is_right).sum()) + 2))
    radius = 195

    def place(days: Array | float, share: Array | float) -> tuple[Array, Array]:
        angle = 2 * np.pi * np.asarray(days) / YEAR_DAYS
        return _WIDTH / 2 + radius * share * np.sin(angle), height / 2 - radius * share * np.cos(
            angle
        )

    marks = [
        svg.polyline("grid", *place(np.linspace(0, 366, 90), share))
        for share in (0.25, 0.5, 0.75, 1)
    ]
    marks.append(svg.lines("grid", *place(_MONTHS, 0.25), *place(_MONTHS, 1)))
    for day, name in zip(_MONTHS + 15, calendar.month_abbr[1:], strict=True):
        x, y = place(day, 1.09)
        marks.append(svg.text(float(x), float(y) + 4, name))
    x, y = place(peak, strength)
    for side, anchor, chosen in ((1, "start", is_right), (-1, "end", ~is_right)):
        column = _WIDTH / 2 + side * (radius + 60)
        heights = _spread(y[chosen], 15, height - 8)
        marks.append(svg.lines("leader", x[chosen], y[chosen], column, heights))
        for name, at in zip(names[chosen], heights, strict=True):
            marks.append(svg.text(column + 4 * side, at + 4, _short(name, 30), anchor))
    for at, name in enumerate(names):
        marks.append(
            svg.polyline("interval", *place(np.linspace(lower[at], upper[at], 12), strength[at]))
        )
        marks.append(svg.dot("value", x[at], y[at], 4, f"{name}: {funnel.time_of_year(peak[at])}"))
    caption = (
        "When each disease peaks, with its 90% interval. "
        "The rim is a season with no cases in its trough."
    )
    return Picture(caption, svg.drawing(_WIDTH, height, marks))


def _time_line(
    fits: Fits, totals: Mapping[str, Array], row: float
) -> tuple[Scale, Array, list[str]]:
    """Return a row for each disease, with the spans of time that have reports."""
    time = years(next(iter(fits.values()))["time"].values)
    scale = Scale(
        min(years(fit["fit_start"].values) for fit in fits.values()).item(),
        time[-1],
        _NAMES,
        _WIDTH - 60,
    )
    heights = row * (np.arange(len(fits)) + 0.7)
    bottom = heights[-1] + row / 2
    ticks = svg.year_ticks(scale)
    marks = [
        svg.lines("grid", scale(np.array(list(ticks))), 0, scale(np.array(list(ticks))), bottom)
    ]
    marks += [svg.text(float(scale(at)), bottom + 14, label) for at, label in ticks.items()]
    for name, height in zip(fits, heights, strict=True):
        seen = ~np.isnan(totals[name])
        apart = gaps(seen, 1 / np.diff(time).mean())
        firsts = np.append(seen.argmax(), apart[:, 1])
        lasts = np.append(apart[:, 0] - 1, np.flatnonzero(seen)[-1])
        marks.append(svg.lines("record", scale(time[firsts]), height, scale(time[lasts]), height))
        marks.append(svg.text(_NAMES - 8, height + 4, _short(name), "end"))
    return scale, heights, marks


def falls(fits: Fits, totals: Mapping[str, Array]) -> Picture | None:
    dated = [name for name, fit in fits.items() if not np.isnat(fit["reduction_start"].values)]
    fits = {
        name: fits[name]
        for name in sorted(dated, key=lambda name: fits[name]["reduction_start"].values)
    }
    if not fits:
        return None
    scale, heights, marks = _time_line(fits, totals, _ROW)
    for (name, fit), height in zip(fits.items(), heights, strict=True):
        fall = funnel.reduction(fit)
        marks.append(
            svg.lines(
                "fall", scale(years(fall.earliest)), height, scale(years(fall.latest)), height
            )
        )
        if not np.isnat(fall.date):
            marks.append(
                svg.dot("value", float(scale(years(fall.date))), height, 4, f"{name}: {fall.text}")
            )
        if not np.isnan(fall.value):
            marks.append(svg.text(_WIDTH - 4, height + 4, funnel.percent(fall.value), "end"))
    caption = (
        "When each lasting fall began, in its 90% interval, and the share of cases since then that "
        "it averted. Grey is the years with reports. A fall with no dot cannot be dated."
    )
    return Picture(caption, svg.drawing(_WIDTH, heights[-1] + 30, marks))


def outbreaks(fits: Fits, totals: Mapping[str, Array]) -> Picture | None:
    fits = {name: fit for name, fit in fits.items() if (_of(fit, "shock_excess_cases") > 0).any()}
    if not fits:
        return None
    scale, heights, marks = _time_line(fits, totals, _ROW + 3)
    largest = max(np.nanmax(fit["shock_excess_cases"].values) for fit in fits.values())
    for (name, fit), height in zip(fits.items(), heights, strict=True):
        peaks, cases, support = np.broadcast_arrays(
            *(_of(fit, f"shock_{each}") for each in ("peak", "excess_cases", "support"))
        )
        for at in np.flatnonzero(cases > 0):
            kind = "outbreak tentative" if support[at] < FIRM else "outbreak"
            title = f"{name}, {month(peaks[at])}: {number(rounded(cases[at], 2))} more than usual"
            radius = 2 + 9 * (cases[at] / largest) ** (1 / 3)
            marks.append(svg.dot(kind, float(scale(years(peaks[at]))), height, radius, title))
    caption = "Widespread outbreaks, drawn larger for more extra cases. Hollow ones are tentative."
    return Picture(caption, svg.drawing(_WIDTH, heights[-1] + 32, marks))


def _by_pixel(x: Array, values: Array) -> tuple[Array, Array, Array]:
    """Return each column of pixels, with the least and the greatest value in it."""
    columns, firsts = np.unique(np.round(x), return_index=True)
    return columns, np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)


def history(fit: xr.Dataset, total: Array) -> Picture:
    """Return the chart of a disease's whole record and its fit.

    `total` is the sum of the reports.
    """
    fitted = fit["fitted_total"].values
    steps = np.flatnonzero(~np.isnan(fitted))
    time = years(fit["time"].values[steps])
    reported = np.cbrt(np.maximum(total[steps], 0))
    curve = np.cbrt(fitted[steps])
    sound = np.where(fit["mistakes_total"].values[steps] > 0, 0, reported)
    top, bottom = 8, 188
    across = Scale(time[0], time[-1], 64, _WIDTH - 16)
    up = Scale(0, np.nanmax([sound, curve]), bottom, top)
    x = across(time)

    marks = []
    fall = funnel.reduction(fit)
    if not np.isnat(fall.earliest):
        left, right = across(years(np.array([fall.earliest, fall.latest])))
        marks.append(svg.band("fall", left, right, top, bottom))
    counts = np.unique([round(rounded(each**3, 1)) for each in np.linspace(0, 0.92 * up.high, 5)])
    counts = counts[counts <= up.high**3]
    marks.append(
        svg.lines("grid", across.first, up(np.cbrt(counts)), across.last, up(np.cbrt(counts)))
    )
    marks += [svg.text(58, float(up(np.cbrt(each))) + 4, number(each), "end") for each in counts]
    marks += [
        svg.text(float(across(at)), bottom + 16, label)
        for at, label in svg.year_ticks(across).items()
    ]
    columns, least, most = _by_pixel(x, reported)
    marks.append(svg.lines("reports", columns, up(least), columns, up(most)))
    columns, least, most = _by_pixel(x, curve)
    ends = [least, most] if columns.size < x.size / 2 else [(least + most) / 2]
    marks.append(
        svg.polyline("curve", np.repeat(columns, len(ends)), up(np.column_stack(ends).ravel()))
    )
    for first, end in gaps(np.append(~np.isnan(reported), True), steps.size / max(np.ptp(time), 1)):
        marks.append(svg.band("unobserved", x[first], x[end - 1], top - 2, bottom))
        if x[end - 1] - x[first] > 70:
            marks.append(svg.text((x[first] + x[end - 1]) / 2, top + 12, "no reports"))
    for fact in funnel.shocks(fit, "shock"):
        kind = "outbreak tentative" if "tentative" in fact.text else "outbreak"
        marks.append(svg.dot(kind, float(across(years(fact.date))), top - 2, 4, fact.text))
    caption = (
        "Reports (grey) and the fit (blue) on a cube-root scale, "
        "with outbreaks above and the fall's interval in green."
    )
    return Picture(caption, svg.drawing(_WIDTH, bottom + 22, marks))


def _by_location(
    fit: xr.Dataset, values: Sequence[Array], ticks: Mapping[float, str], up: Scale
) -> list[str]:
    """Return the largest locations in the order of their values, each with its interval."""
    middle, lower, upper = values
    sizes = np.where(np.isnan(middle), -1, fit["local_population"].values)
    shown = np.argsort(-sizes)[: min(_MOST_LOCATIONS, (sizes >= 0).sum())]
    shown = shown[np.argsort(middle[shown], kind="stable")]
    x = 64 + (np.arange(shown.size) + 0.5) * (_WIDTH - 80) / shown.size
    heights = up(np.array(list(ticks)))
    marks = [svg.lines("grid", 64, heights, _WIDTH - 16, heights)]
    marks += [
        svg.text(58, at + 4, label, "end")
        for at, label in zip(heights, ticks.values(), strict=True)
    ]
    marks.append(svg.lines("interval", x, up(lower[shown]), x, up(upper[shown])))
    marks.append(svg.lines("points", x, up(middle[shown]), x, up(middle[shown])))
    # Turned to read upward, so that x and y change places.
    labels = (
        svg.text(-up.first - 6, at + 4, _short(name, 10), "end")
        for at, name in zip(x, names_of(fit)[shown], strict=True)
    )
    return [*marks, '<g transform="rotate(-90)">', *labels, "</g>"]


def _drawn_by_location(fit: xr.Dataset, caption: str, marks: list[str]) -> Picture:
    longest = min(max(map(len, names_of(fit))), 10)
    some = f", in the {_MOST_LOCATIONS} largest" if fit.sizes["location"] > _MOST_LOCATIONS else ""
    return Picture(
        f"{caption}{some}, with 90% intervals.", svg.drawing(_WIDTH, 134 + 8 * longest, marks)
    )


def local_peaks(fit: xr.Dataset) -> Picture | None:
    peak, lower, upper = (_of(fit, f"local_season_peak{end}") for end in ("", "_lower", "_upper"))
    if np.count_nonzero(~np.isnan(peak)) < 2:
        return None
    peak, lower, upper = np.array([peak, lower, upper]) + year_later(peak)
    up = Scale(np.nanmin(peak) - 30, np.nanmax(peak) + 30, 124, 6)
    months = {
        day + 365 * year + 1.0: calendar.month_abbr[at + 1]
        for year in (-1, 0, 1, 2)
        for at, day in enumerate(_MONTHS)
    }
    inside = [(day, name) for day, name in months.items() if up.low <= day <= up.high]
    ticks = dict(inside[:: 1 + len(inside) // 8])
    return _drawn_by_location(
        fit, "When each location peaks", _by_location(fit, (peak, lower, upper), ticks, up)
    )


def local_falls(fit: xr.Dataset) -> Picture | None:
    if "local_reduction_start" not in fit:
        return None
    values = [
        years(fit[f"local_reduction_{each}"].values) for each in ("start", "earliest", "latest")
    ]
    if np.count_nonzero(~np.isnan(values[0])) < 2:
        return None
    up = Scale(np.nanmin(values) - 0.1, np.nanmax(values) + 0.1, 124, 6)
    return _drawn_by_location(
        fit, "When each location's fall began", _by_location(fit, values, svg.year_ticks(up, 5), up)
    )


def _value(fit: xr.Dataset, name: str) -> Cell:
    if name not in fit or not fit[name] > 0:
        return Cell("")
    if name == "season_peak":
        lower, upper = (_of(fit, f"season_peak_{end}").item() for end in ("lower", "upper"))
        ends = f"{date_in_year(lower)} to {date_in_year(upper)}" if lower < upper else ""
        is_open = upper - lower >= 364
        return Cell(
            date_in_year(fit[name].item()), fit[name].item(), "any day" if is_open else ends
        )
    value, _, ends = funnel.estimate(fit, name).removesuffix(")").partition(" (")
    return Cell(value + "†" * funnel.is_undetermined(fit, name), fit[name].item(), ends)


def _fall(fit: xr.Dataset) -> Cell:
    fall = funnel.reduction(fit)
    start = years(fit["reduction_start"].values).item()
    if np.isnan(start):
        return Cell("")
    between = "" if np.isnat(fall.earliest) else f"{month(fall.earliest)} to {month(fall.latest)}"
    return Cell("between" if np.isnat(fall.date) else month(fall.date), start, between)


class FunnelAtlas:
    """The charts and tables of the diseases that FUNNEL has fitted."""

    def __init__(self, entries: Sequence[Entry]) -> None:
        self.fits = {each.name: each.fit for each in entries}
        self._links = {each.name: each.link for each in entries}
        self._totals = {}
        for name, _, fit, reported in entries:
            total = np.full(fit.sizes["time"], np.nan)
            total[: reported.size] = reported
            self._totals[name] = np.where(np.isnan(fit["mistakes_total"].values), np.nan, total)

    def sections(self) -> list[Section]:
        """Return the parts on all diseases together, without any that would be empty."""
        charts = [
            Section("Seasons", wheel(self.fits)),
            Section("Lasting falls", falls(self.fits, self._totals)),
            Section("Outbreaks", outbreaks(self.fits, self._totals), table=self.great_outbreaks()),
        ]
        parameters = Section("Parameters", None, _OF_PARAMETERS, self.parameters(), rows_shown=60)
        return [*(each for each in charts if each.picture), parameters]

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
            history(fit, self._totals[name]),
            local_peaks(fit),
            local_falls(fit),
        )
        return [each for each in pictures if each]
