"""Each special rule switched off in turn, in a copy of the package, and what that costs.

Parts: national, local and forecasts. A rule is switched off by giving its constant another value.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from common import ROOT, YEAR, geometric_mean, run, scratch, show, tensor

NATIONAL = {
    "outbreaks": "_USUAL_YEARS=1e9 _WINSORISED_AT=1e3 _LEAST_SPREAD=0",
    "search": "_SEASONS_A_SHOCK=1e9 _LEFT_BY_ONE=0 _DRIFTING=-1 _GAIN_OF_A_REDUCTION=-1e9",
}
LOCAL = {"outbreaks": "_USUAL_YEARS=1e9 _BACKLOG=2"}
FORECASTS = {
    "outliers": "_HOLIDAY_CASES=1e12 _HIGH=1e9 _LOW=0.0",
    "gaps": "_LEAST_CASES=1e12 _WEEKLY_GAP=99 _RESUMES=0.0",
    "finishing": "_FAST=1e9 _SILENT_STEPS=999",
    "forecasters": "_REGRESSION_PRIOR=0 _EPICAST_PRIOR=0",
    "combine": "_TILT=0",
    "learnt/forecast": "_WINTRY=0",
}


def _national() -> dict[str, float]:
    import funnel_recovery
    from funnel_tycho import DISEASES, ON_RECORD, Series
    from seir import epidemic

    from epidask.methods import global_fit

    errors, on_record, recur = [], [], []
    for disease in DISEASES:
        whole, *halves = (
            Series.of(disease, slice(*each)) for each in ((None,), (0, None, 2), (1, None, 2))
        )
        fit = whole.fit()
        errors.append(whole.log_error(fit.parameters.curve(whole.total.size)))
        years = whole.peaks(fit) // 1
        on_record += [((a <= years) & (years <= b)).any() for a, b in ON_RECORD.get(disease, [])]
        near = np.abs(np.subtract.outer(*(each.peaks(each.fit()) for each in halves))) < 1
        recur += [*near.any(axis=0), *near.any(axis=1)]
    quiet = [global_fit(epidemic(seed, vaccine=False).counts, [YEAR]) for seed in range(12)]
    short = [funnel_recovery.on_our_model(seed, 312) for seed in range(10)]
    return {
        "Tycho: log error": np.mean(errors),
        "on record": np.sum(on_record),
        "in the halves": len(recur),
        "of those, in both": np.mean(recur),
        "SEIR: false": np.mean([len(each.outbreaks) for each in quiet]),
        "six years: shocks found": np.mean([each["shocks: recall"] for each in short]),
        "rates right": np.mean([each["beta, delta and gamma within 25%"] for each in short]),
    }


def _local() -> dict[str, float]:
    from funnel_outbreaks import planted_in

    found = [
        scores for name in ("MEASLES", "POLIO", "HEPATITIS A") for _, scores in planted_in(name)
    ]
    dated, sized, _, listed = np.mean(found, axis=0)
    return {"planted: dated": dated, "and sized": sized, "others listed a state": listed - dated}


def _forecasts() -> dict[str, float]:
    """The interval score of logs: over the hubs', and over that of the last value."""
    import league

    hubs = ("US influenza 2024-25", "US COVID-19", "Europe ILI", "Europe COVID-19 deaths")
    row = {name: league.against_hub(league.SEASONS[name])["to hub, log"] for name in hubs}
    for name, pattern in (("NNDSS", "layouts/nndss*"), ("Tycho", "tycho/*.zip")):
        diseases = league.diseases_of(pattern, 2).values()
        scores = [league.against_naive(None, each, 12)["to naive, log"] for each in diseases]
        row[name] = geometric_mean(scores)
    daily = {
        "JHU": tensor("jhu/*.csv").cases[0].diff("time"),
        "Japan": tensor("layouts/newly_confirmed*").cases[0],
    }
    for name, cases in daily.items():
        row[name] = league.against_naive(None, cases, 12, "daily")["to naive, log"]
    return row


def _measured(measure: str, folder: Path) -> dict[str, float]:
    program = f"import ablation, json; print(json.dumps(ablation.{measure}(), default=float))"
    paths = os.pathsep.join(map(str, [folder, Path(__file__).parent]))
    printed = subprocess.check_output(
        [sys.executable, "-c", program], cwd=folder, env=os.environ | {"PYTHONPATH": paths}
    )
    return json.loads(printed)


def _without_each(rules: dict[str, str], measure: str) -> None:
    folder = scratch()
    shutil.copytree(ROOT / "epidask", folder / "epidask")
    rows = {"as shipped": _measured(measure, folder)}
    for module, changes in rules.items():
        (file,) = folder.rglob(f"{module}.py")
        source = file.read_text()
        for change in changes.split():
            name, value = change.split("=")
            changed, count = re.subn(rf"(?m)^{name} = .*", f"{name} = {value}", source)
            assert count == 1, change
            file.write_text(changed)
            rows[f"{module}.{name}"] = _measured(measure, folder)
        file.write_text(source)
    show("Without each rule", rows)


def national() -> None:
    _without_each(NATIONAL, "_national")


def local() -> None:
    _without_each(LOCAL, "_local")


def forecasts() -> None:
    _without_each(FORECASTS, "_forecasts")


if __name__ == "__main__":
    run(national, local, forecasts)
