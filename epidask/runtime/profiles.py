"""Cluster profiles: YAML with dask-jobqueue's own keys."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from epidask.errors import ClusterError

SYSTEMS = ("slurm", "pbs")


@dataclass(frozen=True)
class Profile:
    source: str
    system: str
    settings: dict[str, Any]
    """Keyword arguments of the dask-jobqueue cluster."""

    @property
    def walltime_seconds(self) -> int:
        """Read as Slurm does: [days-]hours:minutes:seconds, minutes:seconds or minutes."""
        days, _, clock = str(self.settings["walltime"]).rpartition("-")
        parts = [int(part) for part in clock.split(":")]
        units = (3600, 60, 1) if days or len(parts) == 3 else (60, 1)
        return int(days or 0) * 86400 + sum(
            part * unit for part, unit in zip(parts, units, strict=False)
        )


def built_in(system: str) -> Path:
    """A wheel carries the repository's cluster/ folder inside the package."""
    if system not in SYSTEMS:
        raise ClusterError(f"There is no built-in profile {system!r}. Choose slurm or pbs.")
    package = Path(__file__).parent.parent
    folder = package / "cluster" if (package / "cluster").is_dir() else package.parent / "cluster"
    return folder / f"{system}.yaml"


def load(name: str | os.PathLike[str]) -> Profile:
    path = built_in(str(name)) if str(name) in SYSTEMS and not Path(name).is_file() else Path(name)
    remedy = "Start from `epidask profile slurm -o profile.yaml`."
    try:
        document = yaml.safe_load(path.read_text())
    except (OSError, ValueError, yaml.YAMLError) as error:
        raise ClusterError(f"{path}: cannot read this profile ({error}). {remedy}") from None
    sections = document.get("jobqueue", document) if isinstance(document, dict) else None
    found = [
        each
        for each in SYSTEMS
        if isinstance(sections, dict) and isinstance(sections.get(each), dict)
    ]
    if len(found) != 1 or not sections:
        raise ClusterError(
            f"{path}: it needs one section, `jobqueue: slurm:` or `jobqueue: pbs:`. {remedy}"
        )
    settings = {
        key.replace("-", "_"): value
        for key, value in sections[found[0]].items()
        if value is not None
    }
    if missing := [key for key in ("cores", "memory") if key not in settings]:
        raise ClusterError(f"{path}: `{missing[0]}` is not set. Set it for one job.")
    # YAML reads an unquoted 1:00:00 as a number of seconds, which Slurm would take as minutes.
    if not isinstance(settings.setdefault("walltime", "00:30:00"), str):
        raise ClusterError(f"{path}: put `walltime` in quotes, as in '01:00:00'.")
    settings["job_name"] = settings.pop("name", "epidask")
    # Much of a fit is Python, so workers are processes of one thread.
    settings.setdefault("processes", settings["cores"])
    profile = Profile(str(path), found[0], settings)
    try:
        profile.walltime_seconds  # noqa: B018
    except ValueError:
        raise ClusterError(f"{path}: `walltime` is not a time. Write it as '01:00:00'.") from None
    return profile
