"""A model's file: its compartments, flows and parameters, checked key by key."""

import functools
import keyword
import math
import operator
import re
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from epidask.errors import OptionError
from epidask.models.compartmental.method.expressions import (
    FUNCTIONS,
    Expression,
    Forbidden,
    parsed,
)
from epidask.wording import listed, nearest

SEASON = "season"
NEIGHBOURS = "neighbours"
REPORTING = "reporting"
REPORT_NOISE = "report_noise"
REPORT_CLUMPING = "report_clumping"
RATE_NOISE = "rate_noise"
DISTANCE_DECAY = "distance_decay"
REST = "rest"
ALWAYS_REST = "always rest"
MOST = {"compartments": 12, "flows": 40, "parameters": 30, "covariates": 10}
MOST_BYTES = 20_000
_MOST_SUBSTEPS = 24
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")
_Z90 = 1.6448536269514722
Scale = Literal["log", "logit", "linear"]


@dataclass(frozen=True)
class Parameter:
    """It has a `value`, or else a normal prior on its `scale`."""

    name: str
    value: float | None = None
    median: float = 1.0
    deviation: float = 1.0
    scale: Scale = "log"
    is_shared: bool = False
    bounds: tuple[float, float] = (-math.inf, math.inf)
    is_assumed: bool = False
    """Whether it stays at its median, while its prior's doubt goes into the others' intervals."""


def within(factor: float) -> float:
    """Return the deviation of a log that lies within this factor nine times in ten."""
    return math.log(factor) / _Z90


_OF_EVERY_MODEL = {
    REPORTING: Parameter(REPORTING, None, 0.3, within(30), "logit"),
    REPORT_NOISE: Parameter(REPORT_NOISE, None, 0.2, within(5)),
    REPORT_CLUMPING: Parameter(REPORT_CLUMPING, None, 0.3, within(10)),
    RATE_NOISE: Parameter(RATE_NOISE, None, 0.5, within(5)),
    DISTANCE_DECAY: Parameter(DISTANCE_DECAY, None, 2.0, within(3), is_shared=True),
}


@dataclass(frozen=True)
class Flow:
    name: str
    source: int | None
    """The index of the compartment that it leaves; None if it brings people in."""
    target: int | None
    rate: Expression
    is_noisy: bool


@dataclass(frozen=True)
class CovariateUse:
    default: Expression | None = None
    """What stands in for it where the tensor lacks it."""
    delay: Expression | None = None
    """The years by which it acts late."""
    determines: tuple[str, ...] = ()
    """The parameters that the reports cannot tell without it."""
    assumes: Mapping[str, float] = field(default_factory=dict)
    """The values that parameters take where the tensor has it, unless the user gives others."""


@dataclass(frozen=True)
class ModelFile:
    name: str
    text: str
    compartments: Mapping[str, Expression | None]
    """The people at the start in each that the filter carries; None for the rest of them."""
    remainder: str | None
    """The compartment that is at all times the population less the others. It is not carried."""
    flows: tuple[Flow, ...]
    reported: int
    parameters: Mapping[str, Parameter]
    covariates: Mapping[str, CovariateUse]
    """All that it uses, `neighbours` among them."""
    keys: Mapping[str, str]
    """For each name that is used, the first key that uses it."""
    substeps_a_day: int

    @property
    def all_compartments(self) -> list[str]:
        """Return the names of those that are carried, and then of the remainder."""
        return [*self.compartments, *filter(None, [self.remainder])]

    @functools.cached_property
    def in_rates(self) -> tuple[list[str], list[str]]:
        """Return the parameters that the filter needs, and the names that change with time."""
        used = set().union(*(flow.rate.names for flow in self.flows))
        used |= {REPORTING, REPORT_NOISE, REPORT_CLUMPING, RATE_NOISE}
        constant = [name for name in self.parameters if name in used]
        return constant, [name for name in (SEASON, *self.covariates) if name in used]


class _Reader:
    """Reads the parts of one file, and names the key of any fault."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.keys: dict[str, str] = {}

    def fault(self, key: str, problem: str) -> OptionError:
        return OptionError(f"{self.source}, {key}: {problem}")

    def table(self, key: str, given: Any, allowed: Collection[str]) -> dict[str, Any]:
        if not isinstance(given, dict):
            raise self.fault(key, f"it must be a table in braces, with some of {listed(allowed)}.")
        for name in (each for each in given if each not in allowed):
            hint = nearest(name, allowed) or f" Choose from {listed(allowed)}."
            raise self.fault(key, f"there is no key {name!r}.{hint}")
        return given

    def name(self, key: str, given: Any) -> str:
        if not isinstance(given, str) or not _NAME.fullmatch(given) or keyword.iskeyword(given):
            raise self.fault(
                key,
                f"{given!r} cannot be a name. Use up to 40 letters, digits and underscores, with "
                "a letter first, and no word of Python's such as `lambda`.",
            )
        return given

    def section(self, document: Mapping[str, Any], key: str, *, needed: bool) -> dict[str, Any]:
        given = document.get(key, {})
        if not isinstance(given, dict) or (needed and not given):
            raise self.fault(f"[{key}]", "the file needs this table, with a line for each.")
        if len(given) > MOST[key]:
            raise self.fault(f"[{key}]", f"it has {len(given)}, and the limit is {MOST[key]}.")
        return {self.name(f"{key}.{name}", name): each for name, each in given.items()}

    def expression(self, key: str, given: Any) -> Expression:
        try:
            made = parsed(given)
        except Forbidden as problem:
            raise self.fault(key, str(problem)) from None
        self.keys = dict.fromkeys(sorted(made.names), key) | self.keys
        return made

    def choice(self, key: str, given: Any, choices: Collection[str], what: str) -> int:
        if not isinstance(given, str) or given not in choices:
            hint = nearest(str(given), choices) or f" Choose from {listed(choices)}."
            raise self.fault(key, f"there is no {what} {given!r}.{hint}")
        return list(choices).index(given)

    def number(
        self, key: str, given: Any, above: float = -math.inf, below: float = math.inf
    ) -> float:
        if type(given) not in (int, float) or not above < given < below:
            limits = [f" above {above:g}"] * (above > -math.inf) + [f" below {below:g}"] * (
                below < math.inf
            )
            raise self.fault(key, f"it is {given!r}. Give a number{' and'.join(limits)}.")
        return float(given)

    def switch(self, key: str, given: Any) -> bool:
        if not isinstance(given, bool):
            raise self.fault(key, f"it is {given!r}. Give true or false, without quotes.")
        return given

    def flow(self, name: str, given: Any, compartments: Collection[str]) -> Flow:
        key = f"flows.{name}"
        given = self.table(key, given, ("from", "to", "rate", "noisy"))
        source, target = (
            self.choice(f"{key}.{end}", given[end], compartments, "compartment")
            if end in given
            else None
            for end in ("from", "to")
        )
        if source == target:
            raise self.fault(key, "it moves nobody. Give it `from`, `to`, or two that differ.")
        if "rate" not in given:
            raise self.fault(key, "it has no `rate`. Give one, per person and day.")
        rate = self.expression(f"{key}.rate", given["rate"])
        return Flow(
            name, source, target, rate, self.switch(f"{key}.noisy", given.get("noisy", False))
        )

    def parameter(self, name: str, given: Any) -> Parameter:
        key = f"parameters.{name}"
        given = self.table(key, given, ("value", "median", "within", "share", "shared", "assumed"))
        is_shared = self.switch(f"{key}.shared", given.get("shared", name == DISTANCE_DECAY))
        is_share = self.switch(f"{key}.share", given.get("share", False)) or name == REPORTING
        scale: Scale = "logit" if is_share else "log"
        numbers = given.keys() & {"value", "median", "within"}
        if numbers == {"value"}:
            value = self.number(f"{key}.value", given["value"])
            if problem := impossible(name, scale, value) * (is_share or name in _OF_EVERY_MODEL):
                raise self.fault(f"{key}.value", f"it is {value:g}. Give {problem}.")
            return Parameter(name, value, scale=scale, is_shared=is_shared)
        if numbers != {"median", "within"}:
            raise self.fault(key, "give it either a `value`, or a `median` and a factor `within`.")
        median = self.number(f"{key}.median", given["median"], 0, 1 if is_share else math.inf)
        deviation = within(self.number(f"{key}.within", given["within"], 1))
        is_assumed = self.switch(f"{key}.assumed", given.get("assumed", False))
        return Parameter(
            name, None, median, deviation, scale, is_shared or is_assumed, is_assumed=is_assumed
        )

    def covariate(self, name: str, given: Any, parameters: Collection[str]) -> CovariateUse:
        key = f"covariates.{name}"
        given = dict(self.table(key, given, ("default", "delay", "determines", "assumes")))
        assumes = {
            parameter: self.number(f"{key}.assumes.{parameter}", value, 0)
            for parameter, value in self.table(
                f"{key}.assumes", given.pop("assumes", {}), parameters
            ).items()
        }
        determines = given.pop("determines", [])
        determines = determines if isinstance(determines, list) else [determines]
        for each in determines:
            self.choice(f"{key}.determines", each, parameters, "parameter")
        parts = {part: self.expression(f"{key}.{part}", each) for part, each in given.items()}
        for part, each in parts.items():
            allowed = [*parameters, *["population"] * (part == "default" and name != "population")]
            for used in sorted(each.names):
                self.choice(f"{key}.{part}", used, allowed, "parameter")
        return CovariateUse(**parts, determines=tuple(determines), assumes=assumes)


def impossible(name: str, scale: Scale, value: float) -> str:
    """Return what to give instead of a value that a parameter cannot have, or nothing."""
    if scale == "logit":
        is_possible = 0 < value <= 1 or (value == 0 and name != REPORTING)
        return "" if is_possible else "a share, above 0 and at most 1"
    is_possible = math.isfinite(value) if scale == "linear" else value >= 0
    return "" if is_possible else "a finite number" if scale == "linear" else "0 or more"


def _without(remainder: str | None, carried: list[str], flow: Flow) -> Flow:
    """Return the flow, with the remainder counted as outside the model."""
    if remainder is None:
        return flow
    rate = flow.rate
    if flow.source == len(carried):
        rate = Expression(operator.mul, (rate, Expression(remainder)))
    left = Expression(operator.sub, tuple(map(Expression, ("population", *carried))))
    source, target = (None if each == len(carried) else each for each in (flow.source, flow.target))
    rate = rate.replaced(remainder, Expression("max", (left, Expression(0.0))))
    return Flow(flow.name, source, target, rate, flow.is_noisy)


def _document(text: str, source: str) -> dict[str, Any]:
    if len(text.encode()) > MOST_BYTES:
        raise OptionError(f"{source} has over {MOST_BYTES:,} bytes, which no model needs.")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise OptionError(f"{source} is not TOML: {error}. Mend it.") from None


@functools.lru_cache(maxsize=32)
def read(text: str, source: str = "the model's file") -> ModelFile:
    """Return the model that a file's text states. Any fault raises an OptionError with its key."""
    reader = _Reader(source)
    document = reader.table(
        "top level", _document(text, source), ("name", "reported", "substeps_a_day", *MOST)
    )
    for key in (each for each in ("name", "reported") if each not in document):
        raise reader.fault(key, "it is missing. Give it above the first table.")
    starts = reader.section(document, "compartments", needed=True)
    rests = [name for name, each in starts.items() if each in (REST, ALWAYS_REST)]
    if len(rests) > 1 or list(starts.values()) == [ALWAYS_REST]:
        raise reader.fault("[compartments]", "only one may be the rest, and it needs others.")
    remainder = next((name for name in rests if starts[name] == ALWAYS_REST), None)
    carried = {
        name: None if each == REST else reader.expression(f"compartments.{name}", each)
        for name, each in starts.items()
        if name != remainder
    }
    compartments = [*carried, *filter(None, [remainder])]
    for name in reader.keys.keys() & compartments:
        raise reader.fault(
            reader.keys[name],
            f"a start cannot use the compartment {name!r}. Write that out, or use {REST!r}.",
        )
    flows = {
        name: reader.flow(name, each, compartments)
        for name, each in reader.section(document, "flows", needed=True).items()
    }
    declared = reader.section(document, "parameters", needed=False)
    parameters = {name: reader.parameter(name, each) for name, each in declared.items()}
    needs = {
        RATE_NOISE: any(flow.is_noisy for flow in flows.values()),
        DISTANCE_DECAY: NEIGHBOURS in reader.keys,
    }
    parameters |= {
        name: each
        for name, each in _OF_EVERY_MODEL.items()
        if name not in declared and needs.get(name, True)
    }
    uses = {
        name: reader.covariate(name, each, parameters)
        for name, each in reader.section(document, "covariates", needed=False).items()
    }
    taken = [SEASON, REST, *FUNCTIONS]
    for section, names in (
        ("covariates", uses),
        ("compartments", compartments),
        ("parameters", parameters),
    ):
        for name in (each for each in names if each in taken):
            raise reader.fault(
                f"{section}.{name}", "that name has another meaning here. Rename it."
            )
        taken += [*names, NEIGHBOURS, "population"]
    if rests:
        reader.keys.setdefault("population", "[compartments]")
    others = sorted(reader.keys.keys() - {SEASON, *compartments, *parameters})
    substeps = reader.number(
        "substeps_a_day", document.get("substeps_a_day", 1), 0, _MOST_SUBSTEPS + 1
    )
    return ModelFile(
        name=reader.name("name", document["name"]),
        text=text,
        compartments=carried,
        remainder=remainder,
        flows=tuple(_without(remainder, list(carried), each) for each in flows.values()),
        reported=reader.choice("reported", document["reported"], flows, "flow"),
        parameters=parameters,
        covariates={name: uses.get(name, CovariateUse()) for name in others},
        keys=reader.keys,
        substeps_a_day=math.ceil(substeps),
    )
