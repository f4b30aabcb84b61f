"""A batch system's commands: submitting jobs, asking after them, and cancelling them."""

import os
import re
import subprocess
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from epidask.errors import ClusterError
from epidask.runtime.profiles import Profile

_COMMAND_SECONDS = 120
# These say where Slurm is. The others describe the job that we run in, which a new job would
# inherit, or hide jobs from squeue and scancel.
_KEPT_VARIABLES = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS", "SLURM_JWT")
_DROPPED_PREFIXES = ("SLURM_", "SLURMD_", "SRUN_", "SQUEUE_", "SCANCEL_")
_SLURM_RUNNING = {"R", "SI", "RS"}
_SLURM_ENDED = {"BF", "CA", "CD", "DL", "F", "NF", "OOM", "PR", "RV", "SO", "TO"}
_PBS_ENDED = {"C", "F", "X"}
# B is an array job that has begun.
_PBS_RUNNING = {"R", "B"}


@dataclass(frozen=True)
class JobState:
    running: bool
    reason: str = ""
    """Why it waits, if the batch system says."""
    ending: bool = False
    """Whether it is being cleared off its nodes. It may then be gone, or be queued again."""


class JobRefused(ClusterError):
    """The batch system did not take a job."""


def _run(command: Sequence[str], script: str = "") -> subprocess.CompletedProcess[str]:
    environment = {
        name: value
        for name, value in os.environ.items()
        if name in _KEPT_VARIABLES or not name.startswith(_DROPPED_PREFIXES)
    }
    try:
        return subprocess.run(
            command, input=script, env=environment, capture_output=True, text=True,
            timeout=_COMMAND_SECONDS, check=False,
        )  # fmt: skip
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(command, 1, "", str(error))


class Queue:
    submit_command: Sequence[str]

    def __init__(self, profile: Profile) -> None:
        self.source = profile.source

    def submit(self, script: str) -> str:
        """Submit a job's script, and return its id."""
        done = _run(self.submit_command, script)
        # Sites print banners before it.
        ids = re.findall(r"^(?:Submitted batch job )?(\d\S*)\s*$", done.stdout, re.M)
        if done.returncode or not ids:
            raise JobRefused(
                f"{self.submit_command[0]} refused the job: "
                f"{done.stderr.strip() or 'no reason given'}. Check {self.source}."
            )
        return str(ids[-1])

    def states(self, ids: Collection[str]) -> dict[str, JobState] | None:
        """Return the states of those of `ids` that have not ended, or None if the batch system does
        not answer.
        """
        raise NotImplementedError

    def cancel(self, ids: Collection[str]) -> bool:
        raise NotImplementedError


class Slurm(Queue):
    """An id is `NUMBER`, or `NUMBER;CLUSTER` for a job that `--clusters` sent elsewhere."""

    submit_command = ("sbatch", "--parsable")

    @staticmethod
    def _by_cluster(ids: Collection[str]) -> list[tuple[list[str], dict[str, str]]]:
        """Return, for each cluster, the flag that names it and its jobs' ids by number."""
        jobs: dict[str, dict[str, str]] = {}
        for each in ids:
            number, _, cluster = each.partition(";")
            jobs.setdefault(cluster, {})[number] = each
        return [(([f"--clusters={name}"] if name else []), held) for name, held in jobs.items()]

    def states(self, ids: Collection[str]) -> dict[str, JobState] | None:
        found = {}
        for flags, jobs in self._by_cluster(ids):
            done = _run(["squeue", *flags, "-h", "-o", "%i|%t|%r", "-j", ",".join(jobs)])
            # Asked for one job that it has forgotten, squeue fails.
            if done.returncode and "Invalid job id" not in done.stderr:
                return None
            # The parts of an array are 123_1 or 123_[2-9], and of a heterogeneous job 123+1.
            lines = re.findall(r"^(\d+)(?:[_+][^|]*)?\|(\w+)\|(.*)$", done.stdout, re.M)
            # Of an array's parts, one that runs counts before one that waits or ends.
            lines.sort(key=lambda line: (line[1] in _SLURM_RUNNING, line[1] != "CG"))
            for number, state, reason in lines:
                if number in jobs and state not in _SLURM_ENDED:
                    found[jobs[number]] = JobState(
                        state in _SLURM_RUNNING, reason.removeprefix("None"), state == "CG"
                    )
        return found

    def cancel(self, ids: Collection[str]) -> bool:
        commands = [["scancel", *flags, *jobs] for flags, jobs in self._by_cluster(ids)]
        return not sum(_run(command).returncode for command in commands)


class Pbs(Queue):
    """PBS Professional, OpenPBS and Torque."""

    submit_command = ("qsub",)

    def states(self, ids: Collection[str]) -> dict[str, JobState] | None:
        done = _run(["qstat", "-f", *ids])
        if done.returncode and not re.search("Unknown Job|Job has finished", done.stderr):
            return None
        # qstat may spell the server's name otherwise than qsub did.
        jobs = {each.partition(".")[0]: each for each in ids}
        found = {}
        for text in re.split(r"^Job Id: *", done.stdout, flags=re.M)[1:]:
            number = text.split()[0].partition(".")[0]
            fields = dict(re.findall(r"^ +(job_state|comment) = (.*)$", text, re.M))
            if number in jobs and fields.get("job_state") not in _PBS_ENDED:
                running = fields.get("job_state") in _PBS_RUNNING
                found[jobs[number]] = JobState(
                    running,
                    "" if running else fields.get("comment", ""),
                    fields.get("job_state") == "E",
                )
        return found

    def cancel(self, ids: Collection[str]) -> bool:
        return not _run(["qdel", *ids]).returncode


def queue_of(profile: Profile) -> Queue:
    return Slurm(profile) if profile.system == "slurm" else Pbs(profile)
