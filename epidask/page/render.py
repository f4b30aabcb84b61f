"""A page from results: findings first, then each model's plots."""

import io
import json
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.resources import files

import jinja2
import matplotlib
import numpy as np
import xarray as xr
from markupsafe import Markup
from matplotlib.figure import Figure

from epidask import findings, plots
from epidask.catalog.registry import MODELS, best_first
from epidask.catalog.results import findings_of, groups_of, title_of

# Diseases get their plots, largest first, until the page is about this long.
PLOT_BYTES = 18_000_000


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
    groups = {model: data.isel(disease=index) for model, data in groups_of(tree).items()}
    ran = [model for model, data in groups.items() if (data["status"].values == "done").any()]
    for best in best_first(ran)[:1]:
        yield f"The largest forecasts ({best}).", partial(plots.forecast_fans, tree, name, best)
    if ran and tree.sizes["location"] > 1:
        yield "Reports in the largest locations.", lambda: plots.heat_map(tree, name)
    for model in ran:
        for plot in MODELS[model].plots if model in MODELS else ():
            if plot.worth(groups[model]):
                yield plot.caption, partial(plot.draw, tree, name)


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
    groups = groups_of(tree)
    models = [MODELS[model] for model in groups if model in MODELS]
    overview = [
        _plot(plot.caption, plot.draw(tree, ""))
        for model in models
        for plot in model.overview
        if plot.worth(groups[model.name])
    ]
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
        "findings": {title_of(model): findings_of(model, data) for model, data in groups.items()},
        "caveats": [model.caveat for model in models if model.caveat],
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
