"""What `status` prints. It is asked often, so it loads neither xarray nor the models."""

from collections import Counter
from datetime import timedelta
from pathlib import Path
from typing import Any

from epidask.store.schema import STATES
from epidask.wording import listed, number


def show(state: dict[str, Any], path: Path) -> None:
    print(f"{path}: {state['state']}" + (f" ({state['activity']})" if state["activity"] else ""))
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
    cost = [f"{number(state['core_hours'])} core-hours"]
    if state["wall_seconds"] is not None:
        cost.insert(0, f"wall time {timedelta(seconds=round(state['wall_seconds']))}")
    cost += [f"the workers were busy {state['busy']:.0%} of the time"] if state["busy"] else []
    cost += [f"job {state['job_id']}"] if state["job_id"] else []
    print("; ".join(cost))
    if state["state"] == "damaged":
        print(
            f"Chunks are lost: {listed(state['lost'], 5)}. Run the same command again to redo them."
        )
    if state["state"] == "unfinished":
        print("Nothing is writing to it. Unless a job is still queued, run the same command again.")
