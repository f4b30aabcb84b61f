"""What the commands print when they are done."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from epidask import findings
from epidask.catalog.results import findings_of, groups_of
from epidask.numerics.arrays import carry_forward
from epidask.readers.options import listed
from epidask.store.schema import MEASURES, STATES


def tensor(data: xr.Dataset, path: Path) -> None:
    for note in json.loads(data.attrs.get("notes", "[]")):
        print(note)
    print(findings.extent(data))
    for name in (name for name in MEASURES if name in data):
        missing = total = 0.0
        for disease in range(data.sizes["disease"]):
            values = data[name][disease].values
            missing += np.isnan(values).sum()
            total += np.nansum(
                values if data[name].attrs["counts"] == "new" else carry_forward(values)[:, -1]
            )
        print(
            f"{name}: {data[name].attrs['counts']} counts, {total:,.0f} in all, "
            f"{missing / data[name].size:.1%} missing"
        )
    print(f"Wrote {path}")


def result(made: xr.DataTree | xr.Dataset, path: Path) -> None:
    groups = {"backtest": made} if isinstance(made, xr.Dataset) else groups_of(made)
    for name, data in groups.items():
        print(f"{name}: {findings.tally(data)}")
        for line in findings_of(name, data):
            print(f"  {line}")
    print(f"The result is in {path}")


def groups(data: xr.Dataset, path: Path) -> None:
    print(data[["objective", "xie_beni"]].to_dataframe().to_string(float_format="{:.4g}".format))
    print("\n".join(findings.of_groups(data)))
    print(f"Wrote {path}")


def status(state: dict[str, Any], path: Path) -> None:
    print(f"{path}: {state['state']}" + f" ({state['activity']})" * bool(state["activity"]))
    for name, model in state["models"].items():
        series = ", ".join(f"{model[each]} {each}" for each in STATES)
        last = f", the last at {model['last_finished']}" if model["last_finished"] else ""
        print(
            f"{name}: {series}; {model['tasks_finished']}/{model['tasks']} tasks in "
            f"{model['seconds']:.1f} s{last}"
        )
        first = {(each["status"], each["reason"]): each for each in reversed(model["reasons"])}
        for key, count in Counter(
            (each["status"], each["reason"]) for each in model["reasons"]
        ).most_common(12):
            print(
                f"  {count} {key[0]}, such as {first[key]['disease']} / "
                f"{first[key]['location']}: {key[1]}"
            )
    if state["state"] == "damaged":
        print(
            f"Chunks are lost: {listed(state['lost'], 5)}. Run the same command again to redo them."
        )
    if state["state"] == "unfinished":
        print("Nothing is writing to it. Unless a job is still queued, run the same command again.")
