"""A page from results.

Several diseases, or a record that has ended, open on the atlas. Each disease that is still reported
answers the weekly question, and then gives its history.
"""

import base64
import hashlib
import json
from collections.abc import Sequence
from importlib.resources import files
from pathlib import PurePath
from typing import Any

import jinja2
import numpy as np
import xarray as xr
from markupsafe import Markup

from epidask.backtesting.findings import of_backtest
from epidask.backtesting.plots import scores
from epidask.bulletin import figures, tables
from epidask.bulletin.outlook import Outlook
from epidask.grouping.findings import of_groups
from epidask.grouping.plots import memberships
from epidask.models.alarms import findings as alarms
from epidask.models.plots import has_places, parameter_map
from epidask.models.registry import models_named
from epidask.models.summaries import SituationReport, groups_of, summaries
from epidask.models.trend import findings as trend_words
from epidask.presentation import findings
from epidask.presentation.page import Atlas, Entry, Picture, picture
from epidask.wording import counted

# Diseases get their plots until the page is about this long, and share this many cards.
PLOT_BYTES = 4_000_000
MOST_CARDS = 12_000
# With more diseases than this to tell of each week, they have only their cards and the atlas.
_MOST_PLOTTED = 12
_LEADING_ALARMS = 5
_OUTBREAKS_IN_ATLAS = 12


def _charts(sitrep: SituationReport) -> list[Picture]:
    if sitrep.origin < 0 or np.isnan(sitrep.record.total).all():
        return []
    return [each for each in (figures.recent(sitrep), figures.seasons(sitrep)) if each]


def _disease(
    tree: xr.DataTree,
    sitrep: SituationReport,
    name: str,
    atlases: dict[str, Atlas],
    *,
    plotted: bool,
) -> dict[str, Any]:
    summary = sitrep.summary
    models = models_named(summary.groups)
    ran = {model: fit for model, fit in summary.ran.items() if model in models}
    # Where forecasts are all that was asked for, they are shown however old they are.
    is_weekly = not sitrep.has_ended or all(each.streaming for each in models.values())
    plots = {
        model: [
            picture(plot.caption, plot.draw(tree, summary.disease))
            for plot in models[model].plots
            if plot.worth(fit)
        ]
        for model, fit in ran.items()
        if plotted and (is_weekly or not models[model].streaming) and model not in atlases
    }
    is_mapped = plotted and has_places(tree)
    maps = [
        picture(f"{caption}, by location.", parameter_map(tree, variable, summary.disease, model))
        for model, fit in ran.items()
        if is_mapped
        for variable, caption in models[model].maps(fit).items()
        if variable in fit and fit[variable].count() > 2
    ]
    alarm_plots = plots.pop("alarms", [])
    found = {
        "name": name,
        "sitrep": sitrep,
        "is_weekly": is_weekly,
        "in_atlas": bool(atlases),
        "history": [
            text
            for model, text in summary.history().items()
            if model in ran and (is_weekly or not models[model].streaming)
        ],
        "outbreaks": tables.outbreaks(
            summary, _OUTBREAKS_IN_ATLAS if atlases else tables.MOST_ROWS
        ),
        "charts": _charts(sitrep) if plotted and is_weekly else [],
        "alarm_plots": alarm_plots,
        "plots": [each for of_model in plots.values() for each in of_model],
        "maps": maps,
        "plotted": plotted,
        "diagnostics": [
            tell(fit) for model, fit in ran.items() if (tell := models[model].diagnostics)
        ],
    }
    if is_weekly:
        found["alarms"] = sitrep.alarms is not None and tables.alarms(sitrep.alarms)
        found["outlook"] = sitrep.origin >= 0 and Outlook(
            sitrep, MOST_CARDS // tree.sizes["disease"]
        )
    return found


def _atlases(
    groups: dict[str, xr.Dataset], sitreps: Sequence[SituationReport], names: Sequence[str]
) -> dict[str, Atlas]:
    """Return the atlas of each model that declares one and has fitted any disease."""
    found = {}
    for group, model in models_named(groups).items():
        entries = [
            Entry(name, f"disease-{at}", sitrep.summary.ran[group], sitrep.record.total)
            for at, (sitrep, name) in enumerate(zip(sitreps, names, strict=True))
            if group in sitrep.summary.ran
        ]
        if model.atlas and entries:
            found[group] = model.atlas(entries)
    return found


def _of_fit(tree: xr.DataTree, groups: dict[str, xr.Dataset]) -> dict[str, Any]:
    sitreps = [SituationReport(tree, summary) for summary in summaries(tree)]
    names = [findings.name_of_disease(each.summary.disease, each.measure) for each in sitreps]
    current = {at: each for at, each in enumerate(sitreps) if not each.has_ended}
    atlases = _atlases(groups, sitreps, names) if len(sitreps) > 1 or not current else {}
    diseases = []
    room = PLOT_BYTES if len(current) <= _MOST_PLOTTED else 0
    for sitrep, name in zip(sitreps, names, strict=True):
        disease = _disease(tree, sitrep, name, atlases, plotted=room > 0)
        kinds = ("charts", "alarm_plots", "plots", "maps")
        room -= sum(len(each.svg) for kind in kinds for each in disease[kind])
        disease["plots"][:0] = [each for own in atlases.values() for each in own.of_disease(name)]
        diseases.append(disease)
    section: dict[str, Any] = {
        "atlas": [section for each in atlases.values() for section in each.sections()],
        "diseases": diseases,
        "caveats": [
            *dict.fromkeys(each.caveat for each in models_named(groups).values() if each.caveat)
        ],
        "ended": [each.summary.disease for each in sitreps if each.has_ended],
    }
    if len(sitreps) > 1 and current:
        section["at_a_glance"] = tables.overview(current, names)
        if "alarms" in groups:
            together = alarms.with_false_discovery_rates(
                groups["alarms"].isel(disease=list(current))
            )
            section["alarms"] = "; ".join(filter(None, alarms.tally(together)))
            section["strongest"] = tables.alarms(together, _LEADING_ALARMS)
    return section


def _of_backtest(tree: xr.DataTree) -> dict[str, Any]:
    is_scored = tree["n_scored"].notnull().any()
    plots = [picture("Scores (lower is better) and coverage.", scores(tree))] if is_scored else []
    return {"findings": of_backtest(tree.to_dataset()), "overview": plots}


def _of_groups(tree: xr.DataTree) -> dict[str, Any]:
    plot = picture("Memberships, and the objective for each number of clusters.", memberships(tree))
    return {"findings": of_groups(tree.to_dataset()), "overview": [plot]}


def _title(tree: xr.DataTree) -> str:
    kind = tree.attrs["epidask_kind"]
    places = findings.names_of(tree.to_dataset())
    where = f" in {counted(places.size, 'location') if places.size > 1 else places[0]}"
    if kind == "groups":
        return f"Groups of {counted(places.size, 'location')}"
    diseases = tree.dataset["disease"].values.tolist()
    measure = findings.measure_of(tree)
    what = (
        counted(len(diseases), "disease")
        if diseases[1:]
        else findings.name_of_disease(diseases[0], measure)
    )
    if diseases != ["unspecified"]:
        what += f": {measure.quantity}"
    subject = what if places.tolist() == ["all"] else what + where
    if kind == "backtest":
        return f"Past forecasts of {subject}, scored"
    return f"{subject[0].upper()}{subject[1:]}, to {findings.day(tree.dataset['time'].values[-1])}"


def _source(tree: xr.DataTree) -> str:
    named = json.loads(tree.attrs.get("source_files", "[]"))
    named = named or json.loads(tree.attrs.get("inputs", "[]"))
    if not named:
        return ""
    return PurePath(named[-1]).name + (" and others" if len(named) > 1 else "")


def _record(tree: xr.DataTree) -> str:
    if "cases" not in tree:
        return ""
    first, last = map(findings.day, tree.dataset["time"].values[[0, -1]])
    return f"{tree.attrs['frequency'].capitalize()} reports from {first} to {last}."


def _section(name: str, tree: xr.DataTree) -> dict[str, Any]:
    groups = groups_of(tree)
    options = json.loads(tree.attrs["options"])
    kind = tree.attrs["epidask_kind"]
    if kind == "fit":
        own = _of_fit(tree, groups)
    else:
        own = _of_backtest(tree) if kind == "backtest" else _of_groups(tree)
    return own | {
        "name": name,
        "title": _title(tree),
        "source": _source(tree),
        "record": _record(tree),
        "reading": json.loads(tree.attrs.get("doubts", "[]")),
        "problems": tables.problems(groups, own.get("ended", [])),
        "options": ", ".join(
            f"{key} = {value}"
            for key, value in options.items()
            if value not in (None, []) and key != "settings"
        ),
        "attrs": tree.attrs,
    }


def render(results: Sequence[tuple[str, xr.DataTree]]) -> str:
    source, style, script = (
        (files("epidask.bulletin") / name).read_text(encoding="utf-8")
        for name in ("report.html.jinja", "style.css", "tables.js")
    )
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(source).render(
        sections=[_section(*result) for result in results],
        likely=f"{trend_words.LIKELY:.0%}",
        style=Markup(style),
        script=Markup(script),
        # The page may run this script and no other.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
