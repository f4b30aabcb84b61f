"""What a table's values measure, from their column's name, a column of units, and the values."""

import re

import numpy as np

from epidask.measure import Measure
from epidask.numerics.arrays import Array
from epidask.readers import vocabulary as known
from epidask.readers.notes import Notes

_NAMED = {
    "percent": "% pct percent percentage prozent pourcentage porcentaje percentuale positivity",
    "proportion": "prop proportion share fraction anteil",
    "rate": "rate rates ratio inzidenz taux tasa taxa tasso per100k per100000 定当",
    "level": "concentration copies load index score avg average mean smoothed rolling moving",
}
_COUNTED = (
    "admissions",
    "hospitalizations",
    "hospitalisations",
    "visits",
    "consultations",
    "detections",
    "notifications",
    "tests",
)
_SHORT_FORMS = {"hosp": "admissions", "positivity": "tests", "positive": "tests"}
_PER = re.compile(
    r"\b(?:per|pro|pour|por) ?(10{2,}|100 ?k|1(?:0*) 000(?: 000)?|million|thousand|capita)\b"
)
_WINDOW = re.compile(r"\b(\d+) ?(?:d|days?|tage?n?|jours|dias|giorni)\b")
# Counts may have a few fractions, as where cases of unknown place were shared out.
_MOST_FRACTIONS = 0.3


def window_days(name: str) -> int:
    """Return the days that a rolling sum covers, as in 'cases in the last 7 days'; else 0."""
    match = _WINDOW.search(" ".join(known.words(name)))
    return int(match[1]) if match else 0


def proposed_kind(name: str) -> str | None:
    """Return 'percent', 'proportion', 'rate' or 'level', if the name suggests one."""
    for kind, words in _NAMED.items():
        if known.has(name, frozenset(words.split())):
            return kind
        if kind == "proportion" and _PER.search(" ".join(known.words(name))):
            return "rate"
    return None


def _quantity(kind: str, names: list[str], outcome: str) -> str:
    words = [word for name in names for word in known.words(name)]
    things = [word for word in words if word in _COUNTED]
    things += [_SHORT_FORMS[word] for word in words if word in _SHORT_FORMS]
    if kind == "count":
        things = [each for each in things if each != "tests" or "tests" in words]
        return things[0] if things and outcome == "cases" else outcome
    if kind in ("percent", "proportion"):
        sign = "%" if kind == "percent" else kind
        return f"{sign} of {things[0]}" if things else sign
    if per := _PER.search(" ".join(words)):
        size = per[1].replace(" ", "").replace("k", "000")
        return (
            f"{things[0] if things else outcome} per {f'{int(size):,}' if size.isdigit() else size}"
        )
    if kind == "level" and (days := max(map(window_days, names))):
        return f"{outcome} over {days} days"
    return kind


def has_fractions(values: Array) -> bool:
    sample = values.ravel()[:: values.size // 100_000 + 1]
    sample = sample[np.isfinite(sample) & (sample != 0)]
    return bool(sample.size and np.mean(sample % 1 != 0) > _MOST_FRACTIONS)


def _detected(
    names: list[str], remarks: list[str], values: Array, step_days: float
) -> tuple[str, str | None]:
    """Return the kind, and the words that it rests on; None for the values alone."""
    for name in names:
        if kind := proposed_kind(name):
            return kind, name
        if window_days(name) > step_days:
            return "level", name
    if not has_fractions(values):
        return "count", ""
    for remark in remarks:
        if kind := proposed_kind(remark):
            return kind, remark
    if any(
        known.outcome_of(name) or known.has(name, frozenset({"count", "counts", "number"}))
        for name in names
    ):
        return "count", ""
    return "rate", None


def find_measure(
    outcome: str,
    names: list[str],
    remarks: list[str],
    values: Array,
    step_days: float,
    given: str | None,
    notes: Notes,
) -> Measure:
    """Return what the values measure. `names` describe the values.

    `remarks` may do so, and count only if the values have fractions.
    """
    kind, evidence = _detected(names, remarks, values, step_days)
    highest = np.fmax.reduce(values, axis=None)
    if kind == "proportion" and highest > 1:
        kind = "percent"
    if given:
        kind = kind if (given, kind) == ("rate", "proportion") else given
    elif evidence is None:
        notes.doubt(
            "",
            "the values have fractions, so they are taken as rates and never summed; give "
            "--measure to say what they are",
        )
    elif kind != "count":
        notes.add(
            "",
            f"{evidence!r} marks the values as no counts, so they are never summed (--measure "
            "overrides)",
        )
    if kind == "percent" and highest > 100:
        notes.doubt("", f"percentages reach {highest:,.4g}; if they are none, give --measure")
    described = [
        *names,
        *([evidence] if evidence else []),
        *(remarks[:1] if kind == "count" else []),
    ]
    return Measure("rate" if kind == "proportion" else kind, _quantity(kind, described, outcome))
