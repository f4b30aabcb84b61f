"""FUNNEL's kernel against a scalar Numba loop, and the compile time."""

import os
import re
import subprocess
import sys

import numba
import numpy as np
from common import TYCHO, YEAR, scratch, seconds, tensor

from epidask.models.funnel.method import kernels
from epidask.models.funnel.method.coordinates import AMPLITUDE, IMPORT, ONSET, PHASE, Form, natural
from epidask.models.funnel.method.objective import Objective
from epidask.models.funnel.method.starts import step_table


@numba.njit(fastmath={"contract"})
def scalar_error(candidate: np.ndarray, steps: np.ndarray) -> float:
    """The same equations for one candidate, given the same precomputed table of steps."""
    beta, by_cos, by_sin, delta, gamma, theta, onset, s, i = candidate
    cross = square = 0.0
    for t in range(steps.shape[0]):
        cross = cross + steps[t, kernels.WEIGHTED_TARGET] * i
        square = square + steps[t, kernels.WEIGHT] * i * i
        infected = (
            min((beta * steps[t, 0] + by_cos * steps[t, 1] + by_sin * steps[t, 2]) * i, 1.0) * s
        )
        s = max(s - infected + gamma * (1 - s - i) - (theta if t >= onset else 0.0) * s, 1e-15)
        i = max(i + infected - delta * i, 1e-15)
    return 1 - cross * cross / square


def candidate_at(x: np.ndarray) -> np.ndarray:
    beta, *rates, s, i, theta = natural(x)
    swing = beta * x[AMPLITUDE] * np.array([np.cos(x[PHASE]), -np.sin(x[PHASE])])
    return np.array([beta, *swing, *rates, theta, x[ONSET], s, i])


def compare_kernels(table: np.ndarray, box: np.ndarray) -> None:
    points = np.random.default_rng(0).uniform(*box, (512, 9))
    candidates = np.array([candidate_at(x) for x in points])
    wide = table.astype(float)
    columns = candidates.T.copy()
    steps = len(points) * len(table)
    ours = seconds(kernels.candidate_moments, columns, table, False, repeats=30) / steps
    theirs = seconds(lambda: [scalar_error(each, wide) for each in candidates], repeats=10) / steps
    print(
        f"kernel {ours * 1e9:.2f} ns a step, scalar {theirs * 1e9:.1f} ns: "
        f"{theirs / ours:.0f} times"
    )
    fresh = numba.njit(fastmath={"contract"}, error_model="numpy")(
        kernels.candidate_moments.__wrapped__
    )
    fresh(columns, table, False)
    packed = re.findall(r"fmul[a-z ]*<(\d+) x float>", fresh.inspect_llvm(fresh.signatures[0]))
    print(f"vector multiplications in the compiled code: {len(packed)}, of widths {set(packed)}")


def compile_time() -> None:
    folder = scratch()
    run = [sys.executable, "-m", "epidask"]
    settings = {
        "cwd": folder,
        "env": os.environ | {"EPIDASK_CACHE": str(folder)},
        "capture_output": True,
        "check": True,
    }
    subprocess.run([*run, "simulate", "-o", "t.zarr", "--steps=200"], **settings)
    fit = [*run, "fit", "t.zarr", "-o", "f.zarr", "--overwrite", "--workers=2"]
    cold, warm = (seconds(lambda: subprocess.run(fit, **settings), repeats=1) for _ in range(2))
    print(f"first run {cold:.0f} s, second {warm:.0f} s: {cold - warm:.0f} s of compiling")


if __name__ == "__main__":
    total = (
        tensor(TYCHO)
        .cases.sel(disease="MEASLES", time=slice("1928", "2002"))
        .sum("location", min_count=1)
    )
    box = np.array(Form(total.size, YEAR, reduction=True).bounds())[:, :IMPORT]
    compare_kernels(
        step_table(Objective(total.values, "linear", YEAR), YEAR, np.empty((0, 3))), box
    )
    compile_time()
