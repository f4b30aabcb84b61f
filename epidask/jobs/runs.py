"""A run: the tasks of a fit or a backtest, and the groups that they write to."""

import json
import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from epidask.backtesting import tasks as backtest
from epidask.engine.options import Options
from epidask.engine.reports import outcomes_for
from epidask.engine.spec import Lead, Spec, skip_all
from epidask.errors import InputError, OptionError
from epidask.jobs.inputs import (
    places_of,
)
from epidask.measure import Measure
from epidask.models.nowcast.delays import usual_delay
from epidask.models.registry import MODELS, declaration_of
from epidask.runtime import compiling, provenance
from epidask.runtime.plan import Copying, Plan
from epidask.runtime.runner import Runner
from epidask.runtime.task import Expected, Task
from epidask.store import covariates, schema
from epidask.store.arrays import create_variables
from epidask.store.gathering import gather
from epidask.store.labels import write as write_labels
from epidask.store.root import amend
from epidask.store.schema import Variable
from epidask.store.survey import Pass, Survey
from epidask.store.tensor import Header, batches

# A tensor of at most this size may be fitted before workers could have started.
_SMALL_CELLS = 100_000
GATHER = "gather"


@dataclass(frozen=True)
class Run:
    """A store of kind 'fit' or 'backtest' that is ready for its tasks."""

    kind: str
    spec: Spec
    fingerprint: str
    resuming: bool = False
    own_options: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)
    """The options in which a disease differs, by its position."""
    copy: Pass | None = None
    """The input's copy, if that is still to be made. The `fingerprint` then only names the run."""

    @property
    def groups(self) -> Sequence[str]:
        return self.spec.options.models if self.kind == "fit" else [schema.ROOT]

    def _tasks_of(self, group: str, disease: int) -> list[Task]:
        options = self.spec.options.overridden(self.own_options.get(disease, {}))
        spec = replace(self.spec, options=options)
        if not group:
            return backtest.tasks(spec, disease)
        model = declaration_of(group, options)
        if model.needs_counts and not spec.measure.is_count:
            reason = f"needs counts, not {spec.measure.plural}: {model.needs_counts}"
            return spec.batch_tasks(group, "skip", disease, partial(skip_all, reason))
        if (
            options.by_default
            and model.streaming
            and spec.axis.ended_long_before(spec.origins[disease])
        ):
            reason = f"its reports ended over ten years before the others; --model {group} runs it"
            return spec.batch_tasks(group, "skip", disease, partial(skip_all, reason))
        return model.tasks(spec, disease)

    def tasks(self, groups: Sequence[str]) -> list[Task]:
        """Return the tasks of some diseases, then the one that gathers their small values, and so
        on.
        """
        found = []
        before = dict.fromkeys(groups, 0)
        together = schema.diseases_together(self.spec.n_locations)
        for diseases, group in product(batches(len(self.spec.origins), together), groups):
            own = [
                task
                for each in self.spec.diseases[diseases]
                for task in self._tasks_of(group, each)
            ]
            is_shared = (
                diseases.stop > diseases.start + 1
                or sum(bool(task.answers_for) for task in own) > 1
            )
            if group and is_shared:
                work = partial(gather, diseases, slice(before[group], before[group] + len(own)))
                own.append(
                    Task(
                        group,
                        GATHER,
                        diseases.start,
                        0,
                        work,
                        tuple(own),
                        priority=9,
                        needs_results=False,
                    )
                )
            before[group] += len(own)
            found += own
        return found

    def _copying(self, copy: Pass) -> Copying:
        """Return the tasks of the copy. The last one to end gives the store its fingerprint."""
        spec = self.spec
        parts = copy.parts()
        # They go first, as a run cannot be resumed until all have ended.
        tasks = [
            Task("input", "copy", min(part.diseases), at, part.call, priority=10)
            for at, part in enumerate(parts)
        ]
        by_disease = defaultdict(list)
        for task, part in zip(tasks, parts, strict=True):
            for disease in part.diseases:
                by_disease[disease].append(task)
        leading = {lead.disease for lead in spec.leads.values() if lead.disease is not None}

        def needed_by(task: Task) -> list[Task]:
            diseases = (task.disease, *leading)
            return [*{each.part: each for at in diseases for each in by_disease[at]}.values()]

        def take(task: Task, results: list[Any] | None) -> None:
            copy.take(parts[task.part].chunks, results)
            if copy.is_done:
                found = copy.survey()
                if tuple(found.last_report[outcomes_for(spec.options.target)[0]]) != spec.origins:
                    raise InputError("The input changed while it was read. Run the command again.")
                amend(spec.path, fingerprint=found.fingerprint)

        return Copying(tasks, needed_by, take)

    def execute(self, runner: Runner, groups: Sequence[str] | None = None) -> Plan:
        spec = self.spec
        tasks = self.tasks(self.groups if groups is None else groups)
        cells = len(spec.origins) * spec.n_locations * spec.axis.length
        copying = self._copying(self.copy) if self.copy else None
        plan = Plan(Expected(spec.path, self.fingerprint), tasks, self.resuming, copying)
        if not plan.remaining:
            return plan
        by_model = {name: MODELS[name].compilers for name in spec.options.models if name in MODELS}
        compilers = compiling.to_compile(chain(*by_model.values()) if runner.where.is_local else ())
        if compilers:
            logging.getLogger("epidask").info(
                "compiling the models for this machine, which takes some seconds and is done once"
            )
        is_small = cells <= _SMALL_CELLS
        with provenance.recorded(spec.path, plan, runner), compiling.ahead(compilers) as running:
            if is_small:
                plan.ready.postpone({name for name, own in by_model.items() if running & {*own}})
            runner.run(plan, is_small)
        return plan


def _leads(header: Header, options: Options, beside: Sequence[str]) -> dict[str, Lead]:
    """Return the leading signals that were named, or for deaths the cases, unless those only repeat
    the deaths.
    """
    has_cases = header.measures["cases"].quantity != "deaths"
    wanted = options.lead or (["cases"] if options.target == "deaths" and has_cases else [])
    diseases = [each.casefold() for each in header.diseases]

    def lead(name: str) -> Lead:
        if name in header.counts:
            return Lead(name, header.measures[name])
        if name in beside:
            return Lead(name, Measure("level", name))
        return Lead("cases", header.measures["cases"], diseases.index(name.casefold()))

    return {name: lead(name) for name in wanted}


def run_of(kind: str, path: Path, tensor: xr.Dataset, found: Survey, options: Options) -> Run:
    header = Header.of(tensor)
    vintages = np.array(json.loads(tensor.attrs.get("vintages", "[]")), "M8[D]")
    outcome = outcomes_for(options.target)[0]
    spec = Spec.of(path.resolve(), tensor, header, found.last_report[outcome], options)
    whole = [at for at in spec.totals if header.locations[at] == tensor.attrs.get("total_label")]
    spec = replace(
        spec,
        vintages=tuple(header.axis.step_of(vintages).tolist()),
        revised="revisions" in tensor and not options.final_values,
        measure=header.measures[outcome],
        whole=whole[0] if whole else None,
        longest_delay=usual_delay(tensor, header.axis, outcome),
        leads=_leads(header, options, covariates.names_of(tensor)),
    )
    own: dict[int, dict[str, Any]] = defaultdict(dict)
    # A stratum's table, whose name is longer, goes over that of its disease.
    for name in sorted(options.by_disease or (), key=len):
        # The disease may not have been chosen.
        with suppress(OptionError):
            for disease in places_of(tensor, "disease", [name]):
                for option, value in (options.by_disease or {})[name].items():
                    below = own[disease].get(option, options.of_models.get(option))
                    # Tables of values, such as `fix`, are laid over each other.
                    is_table = isinstance(below, dict) and isinstance(value, dict)
                    own[disease][option] = below | value if is_table else value
    return Run(kind, spec, found.fingerprint, own_options=own)


def suited(options: Options, tensor: xr.Dataset) -> Options:
    """Return the options with the default models that suit the tensor, if no model was named."""
    if not options.by_default:
        return options
    models = [name for name, model in MODELS.items() if model.default and model.suits(tensor)]
    return replace(options, models=models)


def _in_units(variables: Sequence[Variable], measure: Measure) -> list[Variable]:
    return [
        replace(each, units=measure.units) if each.units == "count" else each for each in variables
    ]


def chunks_of(planned: Sequence[Task]) -> tuple[dict[str, int], bool]:
    """Return the locations in a chunk, which are as many as a task writes, and whether a task
    gathers small values.
    """
    places = [task.answers_for["location"] for task in planned if task.answers_for]
    widths = [
        each.stop for each in places if isinstance(each, slice) and not each.start and each.stop
    ]
    return {"location": max(widths)} if widths else {}, any(
        task.stage == GATHER for task in planned
    )


def create_group(
    run: Run, header: Header, group: str, coords: dict[str, Any] | None = None
) -> None:
    spec = run.spec
    planned = run.tasks([group])
    tasks = {"task": [task.name for task in planned]}
    if group:
        model = declaration_of(group, spec.options)
        labels = {**header.coords, **model.coords(spec), **tasks, **(coords or {})}
        variables = _in_units([*model.variables, *schema.PROGRESS], spec.measure)
        chunks, gathering = chunks_of(planned)
        create_variables(
            spec.path,
            group,
            variables,
            labels,
            chunks,
            dimensions=model.dimensions,
            gathering=gathering,
        )
        write_labels(spec.path, group, header.labels, {**header.attrs, **model.attrs})
    else:
        labels = {**header.coords, **backtest.coords(spec), **tasks}
        variables = _in_units([*backtest.variables(spec), *schema.PROGRESS], spec.measure)
        create_variables(spec.path, group, variables, labels, backtest.chunks(spec))
