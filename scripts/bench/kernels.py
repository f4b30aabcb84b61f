"""Nanoseconds for one simulated step of FUNNEL's recurrence, beside a bare one."""

import re

import numba
import numpy as np
from common import seconds, show

from epidask.models.funnel.method import kernels
from epidask.models.funnel.method.local_fit import BLOCK
from epidask.numerics import jit

STEPS = 6500
CALLS = 200


@numba.njit(fastmath={"contract"})
def bare(contact: np.ndarray, out: np.ndarray) -> None:
    """An SIRS step with nothing else: no limits, no imports and no removal."""
    s, i = 0.8, 0.01
    for t in range(contact.size):
        new = contact[t] * s * i
        s, i = s - new + 0.02 * (1 - s - i), i + new - 0.5 * i
        out[t] = i


def nanoseconds(work: object, series: int, *arguments: object) -> float:
    took = seconds(lambda: [work(*arguments) is None for _ in range(CALLS)], repeats=7)
    return 1e9 * took / (CALLS * STEPS * series)


if __name__ == "__main__":
    beta = 0.6 * (1 + 0.1 * np.cos(2 * np.pi * np.arange(STEPS) / 52))
    rest = 0.5, 0.02, 1e-6, 0.8, 0.01
    in_lanes = beta, 0 * beta, np.tile([100.0, 110.0, 0.2], (BLOCK, 1, 1)), *rest
    times = {
        "a bare recurrence": nanoseconds(bare, 1, beta, 0 * beta),
        "GlobalFit's": nanoseconds(kernels.trajectory, 1, beta, 0 * beta, *rest),
        "LocalFit's": nanoseconds(kernels.infected_side_by_side, BLOCK, *in_lanes),
    }
    least = times["a bare recurrence"]
    show("A step", {name: {"ns": each, "to bare": each / least} for name, each in times.items()}, 2)
    compiled = numba.njit(**jit._FLAGS)(kernels.infected_side_by_side.__wrapped__)
    compiled(*in_lanes)
    code = compiled.inspect_asm(compiled.signatures[0])
    registers = set(re.findall(r"vf\w+pd\s.*%([yz]mm)", code))
    print(f"LocalFit's fused multiply-adds use these vector registers: {registers or 'none'}")
