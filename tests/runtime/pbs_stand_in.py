"""qsub, qstat, qdel and pbsdsh, as the manuals of OpenPBS and Torque describe them.

Usage: python pbs_stand_in.py COMMAND ARGUMENTS..., with STAND_IN naming a folder for its jobs and
STAND_IN_KIND `openpbs` or `torque`. Every node is this machine.
"""

import getopt
import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import psutil

JOBS = Path(os.environ["STAND_IN"])
TORQUE = os.environ["STAND_IN_KIND"] == "torque"
# Neither system passes on the environment, but for these.
PASSED = ("PATH", "HOME", "STAND_IN", "STAND_IN_KIND")


def environment(**more):
    # A machine's choice of BLAS kernels holds for all its processes, and sets the last digits.
    machine = {name: value for name, value in os.environ.items() if name.startswith("OPENBLAS_")}
    return machine | {name: os.environ[name] for name in PASSED} | more


def qsub():
    script = sys.stdin.read()
    directives = [shlex.split(line) for line in re.findall(r"^#PBS (.*)", script, re.M)]
    asked = ",".join(words[1] for words in directives if words[0] == "-l")
    shape = re.search(r"nodes=(\d+):ppn=(\d+)" if TORQUE else r"select=(\d+):ncpus=(\d+)", asked)
    if not shape or ("select=" if TORQUE else "nodes=") in asked:
        sys.exit("qsub: Unknown resource type Resource_List")
    if not TORQUE and "model=bro" not in asked:
        sys.exit("qsub: this site needs a model")
    number = len(list(JOBS.glob("*.sh"))) + 1
    job = f"{number}.server"
    base = JOBS / str(number)
    lines = [f"node{node}\n" for node in range(int(shape[1])) for _ in range(int(shape[2]))]
    base.with_suffix(".nodes").write_text("".join(lines))
    base.with_suffix(".sh").write_text(script)
    folder = next(words[1] for words in directives if words[0] == "-o")
    with Path(folder, f"epidask.o{number}" if TORQUE else f"{job}.OU").open("w") as log:
        started = subprocess.Popen(
            ["bash", base.with_suffix(".sh")], cwd="/", stdin=subprocess.DEVNULL, stdout=log,
            stderr=log, start_new_session=True,
            env=environment(PBS_JOBID=job, PBS_NODEFILE=str(base.with_suffix(".nodes"))),
        )  # fmt: skip
    base.with_suffix(".pid").write_text(str(started.pid))
    print(job)


def process(job):
    try:
        found = psutil.Process(int((JOBS / f"{job.split('.')[0]}.pid").read_text()))
        return None if found.status() == psutil.STATUS_ZOMBIE else found
    except psutil.NoSuchProcess:
        return None


def qstat(flag, *jobs):
    assert flag == "-f"
    ended = [job for job in jobs if not process(job)]
    for job in jobs:
        if TORQUE or job not in ended:
            print(f"Job Id: {job}.example\n    job_state = {'C' if job in ended else 'R'}\n")
    if ended and not TORQUE:
        sys.exit(
            f"qstat: {ended[0]} Job has finished, use -x or -H to obtain historical information"
        )


def qdel(*jobs):
    for found in filter(None, map(process, jobs)):
        os.killpg(found.pid, signal.SIGTERM)


def pbsdsh(*words):
    options, program = getopt.getopt(words, "n:")
    hosts = Path(os.environ["PBS_NODEFILE"]).read_text().split()
    (index,) = [int(value) for _, value in options]
    with (JOBS / "launched").open("a") as launched:
        print(hosts[index], file=launched)
    os.chdir("/")
    os.execve(program[0], program, environment())


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
