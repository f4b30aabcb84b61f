"""The bulletin's tables: alarms, past outbreaks, and what was skipped or doubted."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from epidask.models.alarms.findings import ranked
from epidask.models.registry import models_named
from epidask.models.summaries import DiseaseSummary, SituationReport
from epidask.presentation import findings
from epidask.presentation.page import Cell, Table
from epidask.wording import chance, number, rounded

MOST_ROWS = 200
_NAMED = 8
_STATES = ("failed", "pending", "warning", "skipped")


def _number(value: float) -> Cell:
    return Cell("" if np.isnan(value) else number(value), value)


def overview(sitreps: Mapping[int, SituationReport], names: Sequence[str]) -> Table:
    """Return a row for each disease, with the headline of each answer."""
    topics = ["change", "intensity", "trend", "alarms", "next"]
    rows = []
    for at, sitrep in sitreps.items():
        said = {answer.topic: answer.headline for answer in sitrep.answers}
        is_current = sitrep.origin == sitrep.axis.length - 1
        when, amount = next(iter(said.items()), ("", "no reports"))
        latest = Cell(amount, detail="" if is_current else when)
        rows.append(
            [
                Cell(names[at], link=f"disease-{at}"),
                latest,
                *(Cell(said.get(each, "")) for each in topics),
            ]
        )
    return Table(["Disease", "Latest", *map(str.capitalize, topics)], rows)


def alarms(data: xr.Dataset, most: int = MOST_ROWS) -> Table:
    several = data.sizes.get("disease", 1) > 1
    rows = [
        [
            Cell(f"{each.disease}, {each.name}" if several else each.name),
            Cell(findings.day(each.date)),
            *map(_number, (each.reported, each.expected, each.threshold)),
            Cell(chance(each.false_discovery_rate), each.false_discovery_rate),
            Cell("", detail=each.note),
        ]
        for each in ranked(data, most)
    ]
    columns = [
        "Alarm in",
        "Date",
        "Reported",
        "Expected",
        "Threshold",
        "False discovery rate",
        "Note",
    ]
    return Table(columns, rows)


def outbreaks(summary: DiseaseSummary, most: int) -> Table:
    """Return the table of a disease's past outbreaks, with the widespread and large ones first."""
    models = models_named(summary.ran)
    found = [fact for name, model in models.items() for fact in model.outbreaks(summary.ran[name])]
    found.sort(key=lambda fact: (fact.location is not None, -np.nan_to_num(fact.value)))
    fit = next(iter(summary.groups.values()))
    names = dict(zip(fit["location"].values.tolist(), findings.names_of(fit), strict=True))
    rows = [
        [
            Cell(
                names.get(fact.location, "All locations"),
                detail="tentative" if "tentative" in fact.text else "",
            ),
            Cell(findings.month(fact.date)),
            _number(rounded(fact.value, 2)),
        ]
        for fact in found[:most]
    ]
    return Table(["Outbreak in", "Peak", "Excess"], rows)


def problems(groups: Mapping[str, xr.Dataset], ended: Sequence[str]) -> Table:
    """Return a row for each reason, failures first. The forecasts of `ended` diseases have none."""
    series: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    models: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    for model, data in groups.items():
        if "status" not in data:
            continue
        status = data["status"].values
        notes = data["note"].values
        diseases = data["disease"].values
        places = findings.names_of(data)
        is_current = np.array([each not in ended for each in diseases.tolist()])[:, None]
        for row, column in np.argwhere((status != "done") | ((notes != "") & is_current)):
            name = f"{diseases[row]} / {places[column]}" if diseases.size > 1 else places[column]
            state = status[row, column]
            reasons = [(state, notes[row, column])]
            if state == "done":
                reasons = [("warning", text) for text in notes[row, column].split("; ")]
            for reason in reasons:
                series[reason][name] = None
                models[reason][model] = None
    rows = []
    for reason in sorted(series, key=lambda each: (_STATES.index(each[0]), -len(series[each]))):
        state, text = reason
        names = list(series[reason])
        named = "; ".join(names[:_NAMED]) + (" and others" if len(names) > _NAMED else "")
        rows.append(
            [
                Cell(text, detail=named),
                _number(len(names)),
                Cell(state),
                Cell(", ".join(models[reason])),
            ]
        )
    return Table(["Reason", "Series", "State", "Models"], rows[:MOST_ROWS])
