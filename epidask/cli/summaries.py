"""What the commands print when they are done."""

import json
from pathlib import Path

import numpy as np
import xarray as xr

from epidask.backtesting.findings import of_backtest
from epidask.grouping.findings import of_groups
from epidask.models.alarms import findings as alarms
from epidask.models.summaries import SituationReport, groups_of, summaries
from epidask.numerics.arrays import Array
from epidask.presentation import findings
from epidask.readers.tensor.overview import overview
from epidask.store.schema import OUTCOMES
from epidask.store.tensor import axis_of
from epidask.wording import counted, listed, number

_MOST_DISEASES = 10


def _values(data: xr.Dataset) -> None:
    outcomes = [name for name in OUTCOMES if name in data]
    for name in outcomes:
        found = overview(data, name)
        quantity = found.measure.quantity
        if name == "cases" and quantity in outcomes[1:]:
            # It only repeats the outcome that the source has.
            continue
        kind = f"{data[name].attrs['counts']} counts" if found.measure.is_count else "never summed"
        print(f"{quantity}: {kind}, {found.text}, {found.missing:.1%} missing")
        sizes = np.nan_to_num(found.by_location)
        if quantity == data["cases"].attrs.get("quantity", "cases") and sizes.size > 1:
            largest = np.argsort(-sizes, kind="stable")[:5]
            names = findings.names_of(data)
            places = ", ".join(f"{names[at]} ({number(sizes[at])})" for at in largest if sizes[at])
            print(f"  {'most' if found.measure.is_count else 'highest of late'} in {places}")


def tensor(data: xr.Dataset, path: Path | None) -> None:
    """Print what a tensor holds.

    Without a `path`, nothing was written. Doubts have gone to stderr as warnings.
    """
    by_role: dict[str, list[str]] = {}
    for name, role in json.loads(data.attrs.get("columns", "{}")).items():
        by_role.setdefault(role, []).append(name)
    for role in sorted(by_role, key=lambda role: role == "not kept"):
        print(f"{role}: {listed(by_role[role], 4 if path else 20)}")
    if path is None:
        for name, reason in json.loads(data.attrs.get("left_out", "{}")).items():
            print(f"  {name!r} {reason}")
    for note in json.loads(data.attrs.get("notes", "[]")):
        print(f"note: {note}")
    print(findings.extent(data))
    _values(data)
    done = f"Wrote {path}" if path else "Nothing was written"
    doubts = len(json.loads(data.attrs.get("doubts", "[]")))
    print(f"{done}; check the {counted(doubts, 'warning')} above" if doubts else done)


def _current(tree: xr.DataTree) -> Array:
    """Return the diseases that are still reported."""
    axis = axis_of(tree.to_dataset())
    last = tree["alarms"].to_dataset()["step_date"].max("steps_back").values
    return np.flatnonzero(
        [not (np.isnat(day) or axis.has_ended(int(axis.step_of(day)))) for day in last]
    )


def _situation_reports(tree: xr.DataTree) -> None:
    sitreps = [SituationReport(tree, summary) for summary in summaries(tree, _MOST_DISEASES)]
    has_several = tree.sizes["disease"] > 1
    if "alarms" in tree.children and has_several and (current := _current(tree)).size:
        in_all = alarms.with_false_discovery_rates(groups_of(tree)["alarms"].isel(disease=current))
        print(f"alarms in all diseases: {'; '.join(filter(None, alarms.summary(in_all)))}")
    for sitrep in sitreps:
        print(findings.name_of_disease(sitrep.summary.disease, sitrep.measure))
        for topic, text in sitrep.lines().items():
            print(f"  {topic}: {text}")


def result(made: xr.DataTree | xr.Dataset, path: Path) -> bool:
    """Print what a run has found, and return whether any series failed."""
    groups = {"backtest": made} if isinstance(made, xr.Dataset) else groups_of(made)
    tallies = {name: findings.tally(data) for name, data in groups.items()}
    for name, tally in tallies.items():
        print(f"{name}: {findings.of_tally(tally)}")
    if isinstance(made, xr.Dataset):
        print("\n".join(f"  {line}" for line in of_backtest(made)))
    else:
        _situation_reports(made)
        if rest := max(made.sizes["disease"] - _MOST_DISEASES, 0):
            print(f"`epidask report` has these and {counted(rest, 'more disease')}.")
    print(f"The result is in {path}")
    return any(data["failed"] for data in tallies.values())


def groups(data: xr.Dataset, path: Path) -> None:
    print(data[["objective", "xie_beni"]].to_dataframe().to_string(float_format="{:.4g}".format))
    print("\n".join(of_groups(data)))
    print(f"Wrote {path}")
