"""The source of a model's filter, with the exact derivatives of its flows written out.

The filter carries the mean m and the covariance P of the compartments, and of C, which counts the
reported flow within a step.

1. In a substep of dt days, flow j moves f_j = rate_j dt x people along a vector v_j. If the flows
   out of a compartment would move more than it has, they are scaled down to all of it. With A as
   the Jacobian of that map, P becomes A P A' plus the flows' own multinomial covariance. A flow
   from outside is Poisson, and a noisy one adds (rate_noise f_j)^2 / dt.
2. With rho as `reporting`, kappa as `report_clumping` and psi as `report_noise`, the report has the
   mean e = rho m_C and the variance (1 - rho + kappa) e + rho^2 P_CC + (psi rho)^2 (m_C^2 + P_CC).
3. A report updates m and P as in a Kalman filter. Row and column i of P are then scaled by the root
   of new m_i / old m_i, as a gamma posterior's would be.

Sets of parameters run side by side in vector lanes. No text of the model's file reaches the source:
its names become numbered symbols.
"""

from collections.abc import Iterable
from itertools import combinations_with_replacement
from typing import Any

import sympy
from sympy.printing.str import StrPrinter

from epidask.models.compartmental.method.model_file import (
    RATE_NOISE,
    REPORT_CLUMPING,
    REPORT_NOISE,
    REPORTING,
    ModelFile,
)

_FEWEST = 1e-9
"""The least mean of a compartment, so that it can be divided by."""
_LONGEST_PRODUCT = 4


class above(sympy.Function):  # type: ignore[misc]
    """1 where the first value is above the second, and otherwise 0."""


class larger(sympy.Function):  # type: ignore[misc]
    """SymPy's own Max tries to decide which it is, which is slow."""

    def fdiff(self, argindex: int = 1) -> Any:
        first_wins = above(*self.args)
        return first_wins if argindex == 1 else 1 - first_wins


_FUNCTIONS = {
    "exp": sympy.exp,
    "log": sympy.log,
    "max": larger,
    "min": lambda one, other: -larger(-one, -other),
}


class _Printer(StrPrinter):  # type: ignore[misc]
    """Prints only what the compiler can turn into vector instructions, where there is a choice."""

    def _print_Float(self, number: Any) -> str:
        return repr(float(number))

    _print_Rational = _print_Integer = _print_Half = _print_Exp1 = _print_Float

    def _print_Pow(self, power: Any, rational: bool = False) -> str:
        base = f"({self._print(power.base)})"
        if power.exp.is_number:
            exponent = float(power.exp)
            if exponent.is_integer() and 0 < abs(exponent) <= _LONGEST_PRODUCT:
                product = "*".join([base] * abs(int(exponent)))
                return f"({product})" if exponent > 0 else f"(1.0/({product}))"
            if exponent == 0.5:
                return f"sqrt{base}"
        return f"({base}**({self._print(power.exp)}))"

    def _print_above(self, test: Any) -> str:
        return "(1.0 if {} > {} else 0.0)".format(*map(self._print, test.args))

    def _print_larger(self, pair: Any) -> str:
        return "max({}, {})".format(*map(self._print, pair.args))


class _Loop:
    """Straight code for one lane. What outlasts it has a row in the array `work`."""

    def __init__(self, rows: dict[Any, int], prefix: str) -> None:
        self.rows = rows
        self.prefix = prefix
        self.values: dict[Any, Any] = {}
        self.kept: dict[Any, Any] = {}

    def let(self, value: Any) -> Any:
        """Return a symbol that holds the value."""
        value = sympy.S(value) if isinstance(value, int | float) else value
        if value.is_Atom:
            return value
        return self.values.setdefault(value, sympy.Symbol(f"{self.prefix}{len(self.values)}"))

    def keep(self, symbol: Any, value: Any) -> None:
        self.rows.setdefault(symbol, len(self.rows))
        self.kept[symbol] = self.let(value)

    def lines(self, lanes: int) -> list[str]:
        text = _Printer().doprint
        used = set().union(*(each.free_symbols for each in (*self.values, *self.kept.values())))
        loaded = sorted(used - set(self.values.values()), key=str)
        place = {symbol: f"work[{row * lanes} + lane]" for symbol, row in self.rows.items()}
        body = [f"{each} = {place[each]}" for each in loaded if each in place]
        body += [f"{symbol} = {text(value)}" for value, symbol in self.values.items()]
        body += [f"{place[symbol]} = {text(value)}" for symbol, value in self.kept.items()]
        return ["for lane in range(lanes):", *_indented(body or ["pass"])]


def _indented(lines: Iterable[str], depth: int = 1) -> list[str]:
    return ["    " * depth + line for line in lines]


class _Filter:
    """The loops of one model's filter."""

    def __init__(self, model: ModelFile) -> None:
        self.model = model
        self.count = len(model.compartments)
        constant, changing = model.in_rates
        self.mean = sympy.symbols(f"m:{self.count + 1}")
        self.pairs = list(combinations_with_replacement(range(self.count + 1), 2))
        upper = {(i, j): sympy.Symbol(f"p{i}_{j}") for i, j in self.pairs}
        self.covariance = upper | {(j, i): each for (i, j), each in upper.items()}
        self.parameters = sympy.symbols(f"c:{len(constant)}")
        self.inputs = sympy.symbols(f"u:{len(changing)}")
        self.predicted = sympy.symbols("expected variance")
        self.dt, self.report = sympy.symbols("dt report")
        names = [*model.compartments, *constant, *changing]
        self.named = dict(
            zip(names, (*self.mean[:-1], *self.parameters, *self.inputs), strict=True)
        )
        lasting = (*self.mean, *upper.values(), *self.parameters, *self.inputs, *self.predicted)
        self.rows = {symbol: row for row, symbol in enumerate(lasting)}
        self.step, self.substep, self.prediction, self.update = (
            _Loop(self.rows, prefix) for prefix in ("a", "b", "d", "e")
        )
        self._steady = {*self.parameters, *self.inputs, self.dt}
        self._advance()
        self._predict()
        self._update()

    def _hoisted(self, value: Any) -> Any:
        """Return the value, whose parts that no compartment changes are worked out once a step."""
        if value.is_Atom:
            return value
        if value.free_symbols <= self._steady:
            symbol = self.step.let(value)
            self.step.keep(symbol, symbol)
            self._steady.add(symbol)
            return symbol
        if value.is_Add or value.is_Mul:
            steady = [each for each in value.args if each.free_symbols <= self._steady]
            others = [each for each in value.args if each not in steady]
            return value.func(self._hoisted(value.func(*steady)), *map(self._hoisted, others))
        return value.func(*map(self._hoisted, value.args))

    def _let(self, value: Any) -> Any:
        return self.substep.let(self._hoisted(sympy.S.Zero + value))

    def _flows(self) -> tuple[list[Any], list[list[Any]], list[Any]]:
        """Return each flow's people, their derivatives by compartment, and its chance a person."""
        states = self.mean[:-1]
        flows = self.model.flows
        rates = [self._hoisted(self.dt * flow.rate.value(self.named, _FUNCTIONS)) for flow in flows]
        amounts = [self._let(larger(self._let(rate), 0)) for rate in rates]
        slopes = [
            [self._let(above(amount, 0) * rate.diff(state)) for state in states]
            for rate, amount in zip(rates, amounts, strict=True)
        ]
        chances = [sympy.S.Zero] * len(flows)
        for source, people in enumerate(states):
            leaving = [j for j, flow in enumerate(flows) if flow.source == source]
            total = self._let(sum(amounts[j] for j in leaving))
            scale = self._let(1 / larger(total, 1))
            of_total = [
                self._let(above(total, 1) * sum(slopes[j][k] for j in leaving))
                for k in range(self.count)
            ]
            for j in leaving:
                chances[j] = self._let(amounts[j] * scale)
                amounts[j] = self._let(chances[j] * people)
                slopes[j] = [
                    self._let(
                        self._let(people * scale) * (slopes[j][k] - chances[j] * of_total[k])
                        + chances[j] * int(k == source)
                    )
                    for k in range(self.count)
                ]
        return amounts, slopes, chances

    def _advance(self) -> None:
        flows = self.model.flows
        amounts, slopes, chances = self._flows()
        size = range(self.count + 1)
        moves = [
            [int(flow.target == i) - int(flow.source == i) for i in size[:-1]]
            + [int(j == self.model.reported)]
            for j, flow in enumerate(flows)
        ]

        def along(i: int, values: Iterable[Any]) -> Any:
            return sum(move[i] * value for move, value in zip(moves, values, strict=True))

        jacobian = [
            [self._let(int(i == k) + along(i, ([*each, 0][k] for each in slopes))) for k in size]
            for i in size
        ]
        variances = [
            self._let(amount + self._let(self.named[RATE_NOISE] ** 2 / self.dt) * amount**2)
            if flow.is_noisy
            else amount
            for flow, amount in zip(flows, amounts, strict=True)
        ]
        # A person takes one flow at most, so those out of one compartment are multinomial.
        per_person = [
            [
                self._let(
                    along(
                        i,
                        (
                            chance * int(flow.source == source)
                            for flow, chance in zip(flows, chances, strict=True)
                        ),
                    )
                )
                for i in size
            ]
            for source in size[:-1]
        ]
        for i, k in self.pairs:
            row = [
                self._let(sum(jacobian[i][a] * self.covariance[a, b] for a in size))
                if jacobian[k][b] != 0
                else 0
                for b in size
            ]
            own = along(i, (move[k] * each for move, each in zip(moves, variances, strict=True)))
            own -= sum(
                self._let(people * each[i]) * each[k]
                for people, each in zip(self.mean, per_person, strict=False)
                if each[k] != 0
            )
            self.substep.keep(
                self.covariance[i, k], own + sum(row[b] * jacobian[k][b] for b in size)
            )
        for i in size:
            self.substep.keep(self.mean[i], larger(self.mean[i] + along(i, amounts), _FEWEST))

    def _predict(self) -> None:
        loop = self.prediction
        rho, psi = self.named[REPORTING], self.named[REPORT_NOISE]
        cases = self.mean[-1]
        spread = loop.let(larger(self.covariance[self.count, self.count], 0))
        expected = loop.let(rho * cases)
        variance = (1 - rho + self.named[REPORT_CLUMPING]) * expected
        variance += rho**2 * (spread + psi**2 * (cases**2 + spread))
        loop.keep(self.predicted[0], expected)
        loop.keep(self.predicted[1], variance + _FEWEST)

    def _update(self) -> None:
        loop = self.update
        expected, variance = self.predicted
        states = range(self.count)
        with_report = [
            loop.let(self.named[REPORTING] * self.covariance[i, self.count]) for i in states
        ]
        gains = [loop.let(each * loop.let(1 / variance)) for each in with_report]
        scales = []
        for i in states:
            ratio = loop.let(1 + gains[i] * (self.report - expected) / self.mean[i])
            # Below a tenth, the line gives way to a curve of the same slope that stays positive.
            ratio = loop.let(larger(ratio, 0.1) - 0.1 + 0.01 / larger(0.2 - ratio, 0.1))
            loop.keep(self.mean[i], self.mean[i] * ratio)
            scales.append(loop.let(sympy.sqrt(ratio)))
        for i, k in combinations_with_replacement(states, 2):
            left = self.covariance[i, k] - gains[i] * with_report[k]
            loop.keep(self.covariance[i, k], left * scales[i] * scales[k])


_TEMPLATE = '''\
"""A model's filter, written by epidask."""

from math import exp, log, sqrt

import numpy as np


def run(state, parameters, inputs, days, substeps, reports, predicted, filtered):
    # The compiler sees that the lanes fill whole vectors, and makes no loops for any left over.
    lanes = {vector} * min(state.shape[1] // {vector}, {lanes} // {vector})
    room = np.zeros({size} + 8)
    # A vector that lies within one line of the cache is quicker to load.
    work = room[-(room.ctypes.data // 8) % 8 :]
    for lane in range(lanes):
        for row in range(len(state)):
            work[row * {lanes} + lane] = state[row, lane]
        for row in range(len(parameters)):
            work[{parameters} + row * {lanes} + lane] = parameters[row, lane]
    for step in range(len(days)):
        dt = days[step] / substeps[step]
        report = reports[step]
        for row in range(len(inputs)):
            for lane in range(lanes):
                work[{inputs} + row * {lanes} + lane] = inputs[row, step, lane]
        for lane in range(lanes):
{counter}
{step}
        for _ in range(substeps[step]):
{substep}
{prediction}
        if report == report:
{update}
        for row in range(2):
            for lane in range(lanes):
                predicted[row, step, lane] = work[{predicted} + row * {lanes} + lane]
        for row in range(filtered.shape[1]):
            filtered[step, row] = work[row * {lanes}]
    for lane in range(lanes):
        for row in range(len(state)):
            state[row, lane] = work[row * {lanes} + lane]
'''


def source_of(model: ModelFile, lanes: int, vector: int) -> str:
    """Return a module whose function `run` filters up to so many `lanes`, in whole vectors."""
    made = _Filter(model)
    rows = made.rows
    counter = [made.mean[-1], *(made.covariance[i, made.count] for i in range(made.count + 1))]
    loops = {
        "counter": _indented((f"work[{rows[each] * lanes} + lane] = 0.0" for each in counter), 3),
        "step": _indented(made.step.lines(lanes), 2),
        "substep": _indented(made.substep.lines(lanes), 3),
        "prediction": _indented(made.prediction.lines(lanes), 2),
        "update": _indented(made.update.lines(lanes), 3),
    }
    first_parameter = rows[made.parameters[0]]
    return _TEMPLATE.format(
        lanes=lanes,
        vector=vector,
        size=len(rows) * lanes,
        parameters=first_parameter * lanes,
        inputs=(first_parameter + len(made.parameters)) * lanes,
        predicted=rows[made.predicted[0]] * lanes,
        **{name: "\n".join(lines) for name, lines in loops.items()},
    )
