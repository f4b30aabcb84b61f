"""A page from results: findings first, then each model's plots."""

import io
import json
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from importlib.resources import files

import jinja2
import matplotlib
import numpy as np
import xarray as xr
from markupsafe import Markup
from matplotlib.figure import Figure

from epidask import findings, plots

# Diseases get their plots, largest first, until the page is about this long.
PLOT_BYTES = 18_000_000
_TITLES = {
    "funnel": "Seasons, reductions and shocks (FUNNEL)",
    "epicast": "Short-term forecasts (EpiCast)",
    "ensemble": "Ensemble forecasts",
    "finalsize": "Final size",
    "wave": "Wave model",
    "backtest": "Backtest",
    "groups": "Fuzzy groups",
}


@dataclass(frozen=True)
class Plot:
    caption: str
    svg: Markup


def _plot(caption: str, figure: Figure) -> Plot:
    """Text stays text, so the browser's fonts show any script. Matplotlib escapes it."""
    out = io.StringIO()
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "epidask"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(
            out,
            format="svg",
            dpi=96,
            metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]),
        )
    svg = re.sub(r"\n *", " ", out.getvalue())
    return Plot(caption, Markup(svg[svg.index("<svg") :]))


def _planned(tree: xr.DataTree, index: int) -> Iterator[tuple[str, Callable[[], Figure]]]:
    """The captions and plots of one disease, for the models that have something to show."""
    name = str(tree.dataset["disease"].values[index])
    ran = [
        model
        for model, node in tree.children.items()
        if (node.dataset["status"][index].values == "done").any()
    ]
    if "funnel" in ran:
        yield "The sum over all locations, and FUNNEL's fit.", lambda: plots.fit(tree, name)
        if tree.sizes["location"] > 1:
            yield "The largest local populations.", lambda: plots.populations(tree, name)
    if ran and tree.sizes["location"] > 1:
        yield "Reports in the largest locations.", lambda: plots.heat_map(tree, name)
    if best := next((model for model in ("ensemble", "epicast", "funnel") if model in ran), None):
        yield f"The largest forecasts ({best}).", lambda: plots.forecast_fans(tree, name, best)
    if (
        "epicast" in ran
        and (tree.children["epicast"].dataset["regime"][index].values >= 0).sum() > 1
    ):
        yield "Who shares which EpiCast regime.", lambda: plots.regimes(tree, name)
    if "finalsize" in ran:
        yield "L-plots: the final size as estimated on each date.", lambda: plots.l_plot(tree, name)
    if "wave" in ran:
        yield (
            "The wave model, and the rates that would follow the reports.",
            lambda: plots.wave(tree, name),
        )


def _diseases(tree: xr.DataTree) -> dict[str, list[Plot]]:
    """The plots of as many diseases as fit, those with most cases first."""
    sizes = [
        np.nansum(tree.dataset["cases"][index].values) for index in range(tree.sizes["disease"])
    ]
    chosen, room = {}, PLOT_BYTES
    for index in map(int, np.argsort(sizes, kind="stable")[::-1]):
        if room > 0:
            chosen[index] = [_plot(caption, draw()) for caption, draw in _planned(tree, index)]
            room -= sum(len(plot.svg) for plot in chosen[index])
    return {str(tree.dataset["disease"].values[index]): chosen[index] for index in sorted(chosen)}


def _problems(groups: dict[str, xr.Dataset]) -> list[tuple[str, str, str, int, str]]:
    """Rows of model, state, reason, number of series and examples; failures first."""
    rows = []
    for model, data in groups.items():
        if "status" in data:
            status, notes = data["status"].values, data["note"].values
            odd = (status != "done") | (notes != "")
            for (state, note), count in Counter(
                zip(status[odd], notes[odd], strict=True)
            ).most_common(30):
                first = np.argwhere((status == state) & (notes == note))[:3]
                examples = "; ".join(
                    f"{data['disease'].values[d]} / {data['location'].values[p]}" for d, p in first
                )
                rows.append((model, "warning" if state == "done" else state, note, count, examples))
    return sorted(rows, key=lambda row: ("failed", "pending", "skipped", "warning").index(row[1]))


def _section(name: str, tree: xr.DataTree) -> dict[str, object]:
    groups, overview = findings.groups_of(tree), []
    if "funnel" in groups and groups["funnel"]["season_peak"].notnull().any():
        overview.append(
            _plot(
                "Yearly seasons: the peak as the angle, the strength as the radius.",
                plots.seasons(tree),
            )
        )
    if "backtest" in groups and groups["backtest"]["n_scored"].notnull().any():
        overview.append(_plot("Scores (lower is better) and coverage.", plots.scores(tree)))
    if "groups" in groups:
        overview.append(
            _plot(
                "Memberships, and the objective for each number of clusters.",
                plots.memberships(tree),
            )
        )
    diseases = _diseases(tree) if tree.children else {}
    return {
        "name": name,
        "extent": findings.extent(tree.to_dataset()) if "cases" in tree else "",
        "findings": {
            _TITLES.get(model, model): findings.of_model(model, data)
            for model, data in groups.items()
        },
        "has_funnel": "funnel" in groups,
        "problems": _problems(groups),
        "overview": overview,
        "diseases": {disease: drawn for disease, drawn in diseases.items() if drawn},
        "unplotted": tree.sizes["disease"] - len(diseases) if tree.children else 0,
        "options": ", ".join(
            f"{key} = {value}"
            for key, value in json.loads(tree.attrs["options"]).items()
            if value not in (None, [])
        ),
        "attrs": tree.attrs,
    }


def render(results: Sequence[tuple[str, xr.DataTree]]) -> str:
    source = (files("epidask.page") / "report.html.jinja").read_text(encoding="utf-8")
    template = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True
    ).from_string(source)
    return template.render(sections=[_section(*result) for result in results])
