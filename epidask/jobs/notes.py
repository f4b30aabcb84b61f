"""What a finished run has to warn of."""

import warnings
from collections import defaultdict
from itertools import compress, islice
from pathlib import Path

from epidask.errors import EpidaskWarning
from epidask.jobs.runs import Run
from epidask.presentation.findings import names_of
from epidask.runtime.plan import Plan
from epidask.store.arrays import Group
from epidask.store.opening import open_dataset
from epidask.wording import listed


def warn_of_notes(path: Path, plan: Plan, run: Run) -> None:
    """Warn once for each kind of failure, or of oddity in the latest reports."""
    root = open_dataset(path)
    diseases = root["disease"].values.tolist()
    groups = list(dict.fromkeys(task.group for task in plan.tasks.values()))
    places: dict[str, dict[int, set[int]]] = defaultdict(lambda: defaultdict(set))
    models: dict[str, dict[str, None]] = defaultdict(dict)
    has_ended = [run.kind == "fit" and run.spec.axis.has_ended(each) for each in run.spec.origins]
    for task in sorted(plan.tasks.values(), key=lambda task: groups.index(task.group)):
        for text, noted in plan.done[task.title].noted.items():
            if text.startswith("failed") or not has_ended[task.disease]:
                places[text][task.disease].update(noted)
                models[text][task.group or "backtest"] = None
    locations = names_of(root)
    prefixes = [f"{each} / " for each in diseases] if diseases[1:] else [""]
    for text, affected in places.items():
        named = (
            prefixes[each] + locations[at] for each in affected for at in sorted(affected[each])
        )
        series = listed(islice(named, 4), 4, among=sum(map(len, affected.values())))
        warnings.warn(f"{', '.join(models[text])}: {text} ({series})", EpidaskWarning, stacklevel=4)
    for group in (each for each in groups if "caution" in Group(path, each)):
        cautions = Group(path, group).read("caution").tolist()
        for text in filter(None, dict.fromkeys(cautions)):
            of = listed(compress(diseases, (each == text for each in cautions)), 4)
            warnings.warn(f"{group}: {text} ({of})", EpidaskWarning, stacklevel=4)
