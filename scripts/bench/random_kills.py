"""Kill a fit's client or a worker at 40 random moments, and compare with an unbroken run."""

import random
import shutil
import subprocess
import sys
import time

import psutil
import xarray as xr
from common import scratch

import epidask

KILLS = 40
FOLDER = scratch()


def start(output: str) -> psutil.Popen:
    command = [sys.executable, "-m", "epidask", "fit", "t.zarr", "-o", output, "--workers=2"]
    return psutil.Popen(command, cwd=FOLDER, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def kill_something(process: psutil.Popen, rng: random.Random) -> str | None:
    try:
        # Workers are forked by a child of the client.
        workers = [worker for child in process.children() for worker in child.children()]
        victim = rng.choice(workers) if workers and rng.random() < 0.7 else process
        victim.kill()
    except psutil.NoSuchProcess:
        return None
    return "client" if victim is process else "worker"


def values(name: str) -> list[xr.Dataset]:
    tree = xr.open_datatree(FOLDER / name)
    return [
        tree[model].to_dataset().drop_dims("task") for model in ("funnel", "epicast", "ensemble")
    ]


if __name__ == "__main__":
    epidask.simulate(FOLDER / "t.zarr", diseases=2, locations=700, steps=260)
    start("whole.zarr").wait()
    rng = random.Random(0)
    kills = {"client": 0, "worker": 0}
    results = 0
    process = start("f.zarr")
    young = True
    while True:
        if sum(kills.values()) < KILLS:
            # A new client takes some seconds to reach its tasks; kills land there too.
            time.sleep(rng.uniform(0, 10 if young else 3))
            young = False
            if process.poll() is None and (victim := kill_something(process, rng)):
                kills[victim] += 1
                if victim == "worker":
                    continue
        code = process.wait(600)
        if code == 0:
            for ours, whole in zip(values("f.zarr"), values("whole.zarr"), strict=True):
                xr.testing.assert_equal(ours, whole)
            results += 1
            if sum(kills.values()) >= KILLS:
                break
            shutil.rmtree(FOLDER / "f.zarr")
        process = start("f.zarr")
        young = True
    print(f"kills: {kills}; finished results: {results}, each identical to the unbroken run")
