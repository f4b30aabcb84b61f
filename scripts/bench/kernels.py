"""Nanoseconds for a step of FUNNEL's recurrence and of the SEIR's filter, beside bare ones."""

import re

import numba
import numpy as np
from common import run, seconds, show

from epidask.models.compartmental import known
from epidask.models.compartmental.method import compiler, model_file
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


@numba.njit(fastmath={"contract"}, error_model="numpy")
def by_hand(contact: np.ndarray, out: np.ndarray) -> None:
    """The SEIR's moments, written by hand for one set of values, with no limits and no reports."""
    s, e, i = 12_000.0, 90.0, 60.0
    ss, se, si, sc, ee, ei, ec, ii, ic, cc = s, 0.0, 0.0, 0.0, e, 0.0, 0.0, i, 0.0, 0.0
    onset, recovery, births, noise = 1 / 8, 1 / 5, 11.0, 0.09
    for t in range(contact.size):
        by_s, by_i = contact[t] * (i + 2), contact[t] * s
        new, ill, well = by_s * s, onset * e, recovery * i
        of_new, of_ill = new * (1 - by_s + noise * new), ill * (1 - onset)
        # The covariances of the new infections with S, E, I and C, and their own variance.
        ns, ne, ni, nc = (
            by_s * ss + by_i * si,
            by_s * se + by_i * ei,
            by_s * si + by_i * ii,
            by_s * sc + by_i * ic,
        )
        nn = by_s * ns + by_i * ni + of_new
        oo = onset * onset * ee + of_ill
        stay, last = 1 - onset, 1 - recovery
        ss, se, si, sc, ee, ei, ec, ii, ic, cc = (
            ss - 2 * ns + nn + births,
            stay * (se - ne) + ns - nn,
            onset * (se - ne) + last * (si - ni),
            onset * (se - ne) + sc - nc,
            stay * stay * ee + 2 * stay * ne + nn + of_ill,
            onset * (stay * ee + ne) + last * (stay * ei + ni) - of_ill,
            onset * (stay * ee + ne) + stay * ec + nc - of_ill,
            oo + 2 * onset * last * ei + last * (last * ii + well),
            oo + onset * ec + last * (onset * ei + ic),
            oo + 2 * onset * ec + cc,
        )
        s, e, i = s + births - new, e + new - ill, i + ill - well
        out[t] = cc


def seir() -> None:
    model = model_file.read(known.shipped_text("seir"))
    values = {"R0": 17, "latent_days": 8, "infectious_days": 5, "immunity_years": 1e6, "imports": 2}
    values |= {"population": 2e5, "births": 11, "season": 1, "vaccination": 0}
    weeks = STEPS // 7
    times = {"by hand": nanoseconds(by_hand, 1, np.full(STEPS, 17 / 5 / 2e5), np.empty(STEPS))}
    for lanes in (1, 16):
        constant, changing = ([values.get(name, 0.3) for name in each] for each in model.in_rates)
        arguments = (
            np.outer([12_000.0, 90, 60], np.ones(lanes)),
            np.outer(constant, np.ones(lanes)),
            np.multiply.outer(changing, np.ones((weeks, lanes))),
            np.full(weeks, 7.0),
            np.full(weeks, 25.0),
        )
        times[f"compiled, {lanes} side by side"] = nanoseconds(
            compiler.filtered, lanes, model, *arguments
        )
    show(
        "A substep of the SEIR",
        {name: {"ns": each, "to hand": each / times["by hand"]} for name, each in times.items()},
        2,
    )


def funnel() -> None:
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


if __name__ == "__main__":
    run(funnel, seir)
