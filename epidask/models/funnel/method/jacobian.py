"""The derivatives of FUNNEL's scaled curve by its parameters, at each step.

A knot of the drift or a shock has no effect before it begins. So the columns are kept in the order
in which they begin, and no work is done on those that are still zero.
"""

import functools
from typing import NamedTuple

import numpy as np

from epidask.models.funnel.method.coordinates import DRIFT, POPULATION, SHAPE, Form
from epidask.models.funnel.method.objective import Linearised, Run
from epidask.models.funnel.method.parameters import SHAPE_TERMS, harmonics
from epidask.models.funnel.method.sensitivity import (
    GAIN,
    I_BY_EPS,
    I_BY_I,
    I_BY_S,
    S_BY_EPS,
    S_BY_I,
    S_BY_S,
)
from epidask.numerics.arrays import Array
from epidask.numerics.jit import kernel

# The products of the columns are summed over so many rows at a time.
_ROWS_AT_ONCE = 512


class Terms(NamedTuple):
    """What some parameters add to log beta. Few of them act at any one step."""

    values: Array
    parameters: Array
    """These and the `values` are (time, term)."""
    firsts: Array
    """They are the first steps at which each of the parameters acts."""


@functools.lru_cache(maxsize=8)
def _terms(period: float, knot_steps: float, knots: int, length: int) -> Terms:
    values = [*harmonics(period, length)[2:]]
    parameters = [np.full(length, SHAPE + term) for term in range(SHAPE_TERMS)]
    if knots:
        place = np.arange(length) / knot_steps
        before = np.minimum(place.astype(int), knots - 1)
        # The drift is zero at the first step, so the knot there is no parameter.
        values += [(before > 0) * (before + 1 - place), place - before]
        parameters += [DRIFT + np.maximum(before - 1, 0), DRIFT + before]
    firsts = np.r_[np.zeros(SHAPE_TERMS), knot_steps * np.arange(knots)]
    return Terms(np.column_stack(values), np.column_stack(parameters).astype(np.uint32), firsts)


def terms_of(form: Form) -> Terms:
    """Return the terms of the season's shape and of the drift."""
    return _terms(form.period, form.knot_steps, form.knots, form.length)


def no_terms(length: int) -> Terms:
    """Return the terms of a fit that leaves beta as it is."""
    return Terms(np.empty((length, 0)), np.empty((length, 0), np.uint32), np.empty(0))


@kernel
def _carry(
    linear: Array,
    eps: Array,
    drive: Array,
    terms: Array,
    term_parameters: Array,
    pulses: Array,
    columns: Array,
    begun: Array,
    residual: Array,
    every: int,
    changes: Array,
    rows: Array,
) -> None:
    """Carry the `changes` of S and I through the steps, and fill in the `rows` of a Jacobian.

    The third row of `changes` gets the slope. At each step, only so many columns have `begun`.
    """
    ds, di, slope = changes[0], changes[1], changes[2]
    next_row = next_pulse = 0
    for t in range(len(linear)):
        s_by_s, s_by_i = linear[t, S_BY_S], linear[t, S_BY_I]
        i_by_s, i_by_i = linear[t, I_BY_S], linear[t, I_BY_I]
        gain = linear[t, GAIN]
        if t == next_row * every:
            for k in range(begun[t]):
                # Decayed effects are cut off before they become denormal.
                ds[k] = ds[k] if abs(ds[k]) > 1e-60 else 0.0
                di[k] = di[k] if abs(di[k]) > 1e-60 else 0.0
                rows[next_row, k] = gain * di[k]
            next_row += 1
        pull = gain * residual[t]
        for k in range(begun[t]):
            s, i = ds[k], di[k]
            slope[k] += pull * i
            ds[k] = s_by_s * s + s_by_i * i
            di[k] = i_by_s * s + i_by_i * i
        for k in range(drive.shape[2]):
            ds[k] += drive[t, 0, k]
            di[k] += drive[t, 1, k]
        push_s, push_i = linear[t, S_BY_EPS], linear[t, I_BY_EPS]
        for k in range(terms.shape[1]):
            column = columns[term_parameters[t, k]]
            push = eps[t] * terms[t, k]
            ds[column] += push_s * push
            di[column] += push_i * push
        if t >= next_pulse:
            next_pulse = len(linear)
            for k in range(len(pulses)):
                start, end = pulses[k, 0], pulses[k, 1]
                if t < end:
                    next_pulse = min(next_pulse, int(start))
                    pulse = pulses[k, 2] * max(min(end, t + 1.0) - max(start, float(t)), 0.0)
                    column = columns[len(columns) - len(pulses) + k]
                    ds[column] += push_s * pulse
                    di[column] += push_i * pulse


class Jacobian:
    """The derivatives at `every` few steps, and their exact product with the residuals.

    The leading parameters change (S, I) by `initial` (2, parameter) at the start and by `drive`
    (time, 2, parameter) at each step, but for the one that is the log of the `population`. The next
    are those of the `terms`. Each of the rest changes eps by its row of `pulses`: (start, end,
    size).
    """

    def __init__(
        self,
        run: Run,
        at: Linearised,
        initial: Array,
        drive: Array,
        terms: Terms,
        pulses: Array,
        population: int = POPULATION,
        every: int = 1,
    ) -> None:
        length = run.eps.size
        firsts = np.concatenate([np.zeros(drive.shape[2]), terms.firsts, pulses[:, 0]])
        firsts = firsts.clip(0, length).astype(int)
        self._columns = firsts.argsort(kind="stable").argsort().astype(np.uint32)
        begun = np.arange(firsts.size + 1).repeat(
            np.diff(np.sort(firsts), prepend=0, append=length)
        )
        self._begun = begun[::every]
        self._every = every
        self._rows = np.zeros((self._begun.size, firsts.size))
        changes = np.zeros((3, firsts.size))
        changes[:2, : drive.shape[2]] = initial
        pushes = drive, terms.values, terms.parameters, pulses
        _carry(
            at.table,
            run.eps,
            *pushes,
            self._columns,
            begun,
            run.residual,
            every,
            changes,
            self._rows,
        )
        self._rows[:, population] = at.by_population[::every]
        self.slope = changes[2, self._columns]
        self.slope[population] = at.by_population @ run.residual

    def times(self, moves: Array) -> Array:
        """Return the (move, row) changes in the curve that (move, parameter) `moves` make."""
        return np.asarray(moves[:, self._columns.argsort()] @ self._rows.T)

    @functools.cached_property
    def normal_equations(self) -> Array:
        """Return J'J, with a last row of J' times the residuals."""
        products = np.zeros((self._columns.size,) * 2)
        for first in range(0, len(self._rows), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            begun = self._begun[rows][-1]
            block = self._rows[rows, :begun]
            products[:begun, :begun] += block.T @ block
        return np.vstack([self._every * products[self._columns][:, self._columns], self.slope])
