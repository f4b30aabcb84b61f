"""Cluster profiles: YAML with dask-jobqueue's own keys."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

import yaml

from epidask.errors import ClusterError

SYSTEMS = ("slurm", "pbs")

_RENAMED = {
    "env_extra": "job_script_prologue",
    "job_extra": "job_extra_directives",
    "extra": "worker_extra_args",
    "header_skip": "job_directives_skip",
}
_LISTS = set(_RENAMED.values())
_UNSET: tuple[Any, ...] = (None, [], {})


@dataclass(frozen=True)
class Profile:
    source: str
    system: str
    settings: dict[str, Any]
    """Keyword arguments of the dask-jobqueue cluster."""

    @property
    def walltime_seconds(self) -> int:
        """Return the walltime, which is [days-]hours:minutes:seconds or minutes:seconds.

        Slurm takes a bare number as minutes, and PBS as seconds. Torque puts a colon after the
        days.
        """
        days, _, clock = str(self.settings["walltime"]).rpartition("-")
        parts = [int(part) for part in clock.split(":")]
        if self.system == "pbs" and len(parts) == 1 and not days:
            return parts[0]
        if self.system == "pbs" and len(parts) == 4 and not days:
            days = str(parts.pop(0))
        if len(parts) > 3:
            raise ValueError(clock)
        units = (3600, 60, 1) if days or len(parts) == 3 else (60, 1)
        return int(days or 0) * 86400 + sum(
            part * unit for part, unit in zip(parts, units, strict=False)
        )


def built_in(system: str) -> Path:
    """Return the file of a shipped profile.

    A wheel carries the repository's cluster/ folder inside the package.
    """
    if system not in SYSTEMS:
        raise ClusterError(f"There is no built-in profile {system!r}. Choose slurm or pbs.")
    package = Path(__file__).parent.parent
    folder = package / "cluster" if (package / "cluster").is_dir() else package.parent / "cluster"
    return folder / f"{system}.yaml"


def _settings(section: Mapping[str, Any], source: str) -> dict[str, Any]:
    """Return a profile's settings under the keys' present names.

    One that is null or empty is not set.
    """
    settings = {
        key.replace("-", "_"): value for key, value in section.items() if value not in _UNSET
    }
    for old, new in _RENAMED.items():
        if old in settings and new in settings:
            raise ClusterError(
                f"{source}: `{old}` is an older name of `{new}`, and both are set. Keep one."
            )
        if old in settings:
            settings[new] = settings.pop(old)
    for key in _LISTS & settings.keys():
        lines = settings[key].splitlines() if isinstance(settings[key], str) else settings[key]
        if not isinstance(lines, list | tuple):
            raise ClusterError(f"{source}: `{key.replace('_', '-')}` must be a list of lines.")
        settings[key] = [*map(str, lines)]
    return settings


def _configured(system: str) -> dict[str, Any]:
    """Return what Dask's own configuration sets beyond dask-jobqueue's defaults."""
    import dask.config

    defaults = yaml.safe_load(files("dask_jobqueue").joinpath("jobqueue.yaml").read_text())
    usual = defaults["jobqueue"][system]
    section = dask.config.get(f"jobqueue.{system}", {})
    changed = {
        key: value for key, value in section.items() if value != usual.get(key.replace("_", "-"))
    }
    return _settings(changed, f"Dask's configuration (jobqueue.{system})")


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
    settings = _configured(found[0]) | _settings(sections[found[0]], str(path))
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
