"""A model's arithmetic, which is parsed against a list of what is allowed and is never run."""

import ast
import operator
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from epidask.wording import nearest

MOST_CHARACTERS = 400
FUNCTIONS: Mapping[str, Callable[..., Any]] = {
    "exp": np.exp,
    "log": np.log,
    "min": np.minimum,
    "max": np.maximum,
}
_OF_ONE = ("exp", "log")
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_ALLOWED = "Use numbers, names, + - * / **, brackets, exp, log, min and max."


class Forbidden(Exception):
    """An expression is not allowed, for the reason given, which ends with a remedy."""


@dataclass(frozen=True)
class Expression:
    """A number, a name, or an operator or a function's name with its `operands`."""

    head: Any
    operands: tuple["Expression", ...] = ()

    @property
    def names(self) -> set[str]:
        """Return the names of the compartments, parameters and covariates that it uses."""
        if self.operands:
            return set().union(*(each.names for each in self.operands))
        return {self.head} if isinstance(self.head, str) else set()

    def slow_calls(self, names: Collection[str]) -> int:
        """Return how often it takes exp, log or a fractional power of any of these names."""
        exponent = self.operands[-1].head if self.head is operator.pow else 1
        is_slow = self.head in _OF_ONE or not isinstance(exponent, int | float) or exponent % 0.5
        own = bool(self.operands and is_slow and self.names & set(names))
        return own + sum(each.slow_calls(names) for each in self.operands)

    def replaced(self, name: str, other: "Expression") -> "Expression":
        """Return it with `other` in the place of a name."""
        if not self.operands:
            return other if self.head == name else self
        return Expression(self.head, tuple(each.replaced(name, other) for each in self.operands))

    def value(self, values: Mapping[str, Any], functions: Mapping[str, Any] = FUNCTIONS) -> Any:
        """Return its value, given those of its names. They may be arrays, or symbols."""
        if not self.operands:
            return values[self.head] if isinstance(self.head, str) else self.head
        apply = functions[self.head] if isinstance(self.head, str) else self.head
        operands = [each.value(values, functions) for each in self.operands]
        return reduce(apply, operands) if operands[1:] else apply(operands[0])


def _call(node: ast.Call) -> Expression:
    name = ast.unparse(node.func)
    if name not in FUNCTIONS:
        raise Forbidden(f"{name[:40]!r} is no function here.{nearest(name, FUNCTIONS)} {_ALLOWED}")
    takes_one = name in _OF_ONE
    if node.keywords or not node.args or (len(node.args) == 1) != takes_one:
        raise Forbidden(f"{name} takes {'one value' if takes_one else 'two or more values'}.")
    return Expression(name, tuple(map(_expression, node.args)))


def _expression(node: ast.AST) -> Expression:
    if isinstance(node, ast.Name):
        return Expression(node.id)
    if isinstance(node, ast.Constant) and type(node.value) in (int, float):
        made = Expression(float(str(node.value)))
    elif isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
        made = Expression(_OPERATORS[type(node.op)], (*map(_expression, (node.left, node.right)),))
    elif isinstance(node, ast.UnaryOp) and type(node.op) in _OPERATORS:
        made = Expression(_OPERATORS[type(node.op)], (_expression(node.operand),))
    elif isinstance(node, ast.Call):
        made = _call(node)
    else:
        hint = " Write a power as **." if "^" in ast.unparse(node) else ""
        raise Forbidden(f"{ast.unparse(node)[:40]!r} is not allowed.{hint} {_ALLOWED}")
    if made.head is operator.truediv and made.operands[1] == Expression(0.0):
        raise Forbidden(f"{ast.unparse(node)[:40]!r} divides by zero. Correct it.")
    return made if made.names else _number(made, ast.unparse(node))


def _number(constant: Expression, text: str) -> Expression:
    """Return arithmetic on numbers alone as its result, which must be finite."""
    try:
        with np.errstate(all="raise"):
            value = float(constant.value({}))
    except (ArithmeticError, TypeError):
        value = np.nan
    if not np.isfinite(value):
        raise Forbidden(f"{text[:40]!r} is no finite number. Correct it.")
    return Expression(value)


def parsed(given: object) -> Expression:
    """Return the expression that a text or a number stands for. Raises Forbidden."""
    if type(given) not in (str, int, float):
        raise Forbidden("it must be a number, or an expression in quotes.")
    text = " ".join(str(given).split())
    if len(text) > MOST_CHARACTERS:
        raise Forbidden(f"it has over {MOST_CHARACTERS} characters. Shorten it.")
    try:
        return _expression(ast.parse(text, mode="eval").body)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        hint = " `lambda` is a word of Python's, and cannot be a name." if "lambda" in text else ""
        raise Forbidden(f"{text[:60]!r} is no expression.{hint} {_ALLOWED}") from None
