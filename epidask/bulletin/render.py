"""A page from results: what is rising, what to expect, what is doubtful, and then the history."""

import base64
import hashlib
import io
import json
import re
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import jinja2
import matplotlib
import numpy as np
import xarray as xr
from markupsafe import Markup
from matplotlib.figure import Figure

from epidask.backtesting.findings import of_backtest
from epidask.backtesting.plots import scores
from epidask.bulletin.outlook import Cell, Outlook, Table
from epidask.grouping.findings import of_groups
from epidask.grouping.plots import memberships
from epidask.models.accounts import Account, accounts, groups_of, title_of
from epidask.models.registry import MODELS
from epidask.presentation import findings
from epidask.wording import counted, number

# Diseases get their plots until the page is about this long, and share this many rows of places.
PLOT_BYTES = 18_000_000
MOST_ROWS = 40_000
_MOST_OUTBREAKS = 200
_MOST_REASONS = 200
_NAMED = 8
_STATES = ("failed", "pending", "warning", "skipped")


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


def _problems(groups: dict[str, xr.Dataset]) -> Table:
    """A row for each reason, failures first, with the series that any model gave it for."""
    series: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    models: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    for model, data in groups.items():
        if "status" not in data:
            continue
        status = data["status"].values
        notes = data["note"].values
        diseases = data["disease"].values
        places = findings.names_of(data)
        for row, column in np.argwhere((status != "done") | (notes != "")):
            state = status[row, column]
            note = notes[row, column]
            for text in note.split("; ") if state == "done" else [note]:
                key = "warning" if state == "done" else state, text
                name = (f"{diseases[row]} / " if diseases.size > 1 else "") + str(places[column])
                series[key][name] = models[key][model] = None
    order = sorted(series, key=lambda key: (_STATES.index(key[0]), -len(series[key])))
    rows = [
        [
            Cell(
                key[1],
                detail="; ".join(names[:_NAMED]) + (" and others" if len(names) > _NAMED else ""),
            ),
            Cell(f"{len(names):,}", len(names)),
            Cell(key[0]),
            Cell(", ".join(models[key])),
        ]
        for key in order[:_MOST_REASONS]
        for names in [list(series[key])]
    ]
    return Table(["Reason", "Series", "State", "Models"], rows)


def _outbreaks(account: Account) -> Table:
    found = [
        fact
        for name in account.ran
        for fact in account.facts(name)
        if fact.finding.endswith("outbreak")
    ]
    fit = next(iter(account.groups.values()))
    names = dict(zip(fit["location"].values.tolist(), findings.names_of(fit), strict=True))
    found.sort(key=lambda fact: (fact.location is not None, -np.nan_to_num(fact.value)))
    rows = [
        [
            Cell(names.get(fact.location, "All locations")),
            Cell(findings.month(fact.date)),
            Cell("" if np.isnan(fact.value) else number(fact.value), fact.value),
        ]
        for fact in found[:_MOST_OUTBREAKS]
    ]
    return Table(["Outbreak in", "Peak", "Extra cases"], rows)


def _disease(tree: xr.DataTree, account: Account, *, plotted: bool) -> dict[str, Any]:
    models = {name: MODELS[name] for name in account.ran if name in MODELS}
    outlook = (
        Outlook(tree, account, MOST_ROWS // tree.sizes["disease"]) if account.forecaster else None
    )
    return {
        "name": account.disease,
        "trend": account.growth is not None and findings.of_trend(account.growth),
        "outlook": outlook,
        "expected": outlook and findings.of_forecast(outlook.fit),
        "history": {
            title_of(name): text for name, text in account.history().items() if name in account.ran
        },
        "outbreaks": _outbreaks(account),
        "plots": [
            _plot(plot.caption, plot.draw(tree, account.disease))
            for name, model in models.items()
            for plot in model.plots
            if plotted and plot.worth(account.ran[name])
        ],
        "plotted": plotted,
        "diagnostics": [
            model.diagnostics(account.ran[name])
            for name, model in models.items()
            if model.diagnostics
        ],
    }


def _diseases(tree: xr.DataTree) -> list[dict[str, Any]]:
    made = []
    room = PLOT_BYTES
    for account in accounts(tree):
        made.append(_disease(tree, account, plotted=room > 0))
        room -= sum(len(plot.svg) for plot in made[-1]["plots"])
    return made


def _title(tree: xr.DataTree) -> str:
    kind = tree.attrs["epidask_kind"]
    if kind == "groups":
        return f"Groups of {counted(tree.sizes['location'], 'location')}"
    diseases, places = (
        str(labels[0]) if labels.size == 1 else counted(labels.size, dim)
        for dim in ("disease", "location")
        for labels in [tree.dataset[dim].values]
    )
    if kind == "backtest":
        return f"Past forecasts of {diseases} in {places}, scored"
    last = json.loads(tree.attrs["options"]).get("until") or findings.day(
        tree.dataset["time"].values[-1]
    )
    return f"Report on {diseases} in {places}, to {last}"


def _section(name: str, tree: xr.DataTree) -> dict[str, object]:
    groups = groups_of(tree)
    options = json.loads(tree.attrs["options"])
    models = [MODELS[model] for model in groups if model in MODELS]
    overview = [
        _plot(plot.caption, plot.draw(tree))
        for model in models
        for plot in model.overview
        if plot.worth(groups[model.name])
    ]
    if "backtest" in groups and groups["backtest"]["n_scored"].notnull().any():
        overview.append(_plot("Scores (lower is better) and coverage.", scores(tree)))
    if "groups" in groups:
        overview.append(
            _plot(
                "Memberships, and the objective for each number of clusters.",
                memberships(tree),
            )
        )
    return {
        "name": name,
        "title": _title(tree),
        "extent": findings.extent(tree.to_dataset()) if "cases" in tree else "",
        "target": {"active": "active cases", "cases": "new cases"}.get(
            options.get("target"), options.get("target")
        ),
        "findings": []
        if tree.children
        else (of_backtest if "backtest" in groups else of_groups)(tree.to_dataset()),
        "diseases": _diseases(tree) if tree.children else [],
        "caveats": [model.caveat for model in models if model.caveat],
        "reading": json.loads(tree.attrs.get("doubts", "[]")),
        "problems": _problems(groups),
        "overview": overview,
        "options": ", ".join(
            f"{key} = {value}" for key, value in options.items() if value not in (None, [])
        ),
        "attrs": tree.attrs,
    }


def render(results: Sequence[tuple[str, xr.DataTree]]) -> str:
    source, script = (
        (files("epidask.bulletin") / name).read_text(encoding="utf-8")
        for name in ("report.html.jinja", "tables.js")
    )
    template = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True
    ).from_string(source)
    return template.render(
        sections=[_section(*result) for result in results],
        likely=f"{findings.LIKELY:.0%}",
        script=Markup(script),
        # The page may run this script and no other.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
