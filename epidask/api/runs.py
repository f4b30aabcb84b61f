"""Setting up a result store, or checking that an existing one can be resumed, and running it."""

import json
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress, islice, product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from epidask.api.inputs import (
    Inputs,
    advising,
    check_apart,
    open_inputs,
    paths_of,
    places_of,
    select,
)
from epidask.backtesting import tasks as backtest
from epidask.engine.delays import usual_delay
from epidask.engine.options import Options, flag
from epidask.engine.reports import outcomes_for
from epidask.engine.spec import Lead, Spec, skip_all
from epidask.errors import EpidaskError, EpidaskWarning, OptionError, StoreError
from epidask.measure import Measure
from epidask.models.registry import MODELS
from epidask.presentation.findings import names_of
from epidask.readers.options import ReadOptions
from epidask.runtime import compiling, sittings
from epidask.runtime.connection import Where
from epidask.runtime.plan import Plan
from epidask.runtime.runner import Runner
from epidask.runtime.task import Expected, Task
from epidask.store import schema
from epidask.store.arrays import Group, create_variables, seal, set_attrs
from epidask.store.gathering import gather
from epidask.store.integrity import check_metadata, lost_counts
from epidask.store.labels import write as write_labels
from epidask.store.opening import open_dataset, open_tree
from epidask.store.rechunking import Spread
from epidask.store.root import check_replaceable, own_attrs, start_store
from epidask.store.schema import Variable
from epidask.store.staging import sole_writer, staged
from epidask.store.survey import Survey, is_large, survey
from epidask.store.tensor import Header, batches
from epidask.version import __version__
from epidask.wording import listed

# A tensor of at most this size may be fitted before workers could have started.
_SMALL_CELLS = 100_000
GATHER = "gather"


@dataclass(frozen=True)
class Request:
    """A fit or a backtest, as the user asked for it."""

    kind: str
    inputs: Inputs
    output: Path
    options: Options
    reading: ReadOptions
    overwrite: bool


@dataclass(frozen=True)
class Run:
    """A store of kind 'fit' or 'backtest' that is ready for its tasks."""

    kind: str
    spec: Spec
    fingerprint: str
    resuming: bool = False
    own_options: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)
    """Those in which a disease differs."""

    @property
    def groups(self) -> Sequence[str]:
        return self.spec.options.models if self.kind == "fit" else [schema.ROOT]

    def _tasks_of(self, group: str, disease: int) -> list[Task]:
        options = self.spec.options.overridden(self.own_options.get(disease, {}))
        spec = replace(self.spec, options=options)
        if not group:
            return backtest.tasks(spec, disease)
        model = MODELS[group]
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
        """Those of some diseases, then the one that gathers their small values; and so on."""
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

    def execute(self, runner: Runner, groups: Sequence[str] | None = None) -> Plan:
        spec = self.spec
        tasks = self.tasks(self.groups if groups is None else groups)
        cells = len(spec.origins) * spec.n_locations * spec.axis.length
        plan = Plan(Expected(spec.path, self.fingerprint), tasks, self.resuming)
        compilers = {MODELS[name].compiler for name in spec.options.models if name in MODELS}
        if not plan.remaining:
            return plan
        with (
            sittings.recorded(spec.path, plan, runner),
            compiling.ahead(compilers - {""} if runner.where.is_local else ()),
        ):
            runner.run(plan, cells <= _SMALL_CELLS)
        return plan


def _leads(header: Header, options: Options) -> dict[str, Lead]:
    """Those that were named; or for deaths, the cases, unless those only repeat the deaths."""
    has_cases = header.measures["cases"].quantity != "deaths"
    wanted = options.lead or (["cases"] if options.target == "deaths" and has_cases else [])
    diseases = [each.casefold() for each in header.diseases]
    return {
        name: Lead(name, header.measures[name])
        if name in header.counts
        else Lead("cases", header.measures["cases"], diseases.index(name.casefold()))
        for name in wanted
    }


def run_of(kind: str, path: Path, tensor: xr.Dataset, found: Survey, options: Options) -> Run:
    header = Header.of(tensor)
    vintages = np.array(json.loads(tensor.attrs.get("vintages", "[]")), "M8[D]")
    outcome = outcomes_for(options.target)[0]
    totals = np.flatnonzero(tensor["is_total"].values == 1).tolist() if "is_total" in tensor else []
    whole = [at for at in totals if header.locations[at] == tensor.attrs.get("total_label")]
    spec = Spec(
        path=path.resolve(),
        axis=header.axis,
        counts=header.counts,
        n_locations=len(header.locations),
        origins=tuple(map(int, found.last_report[outcome])),
        options=options,
        totals=tuple(totals),
        vintages=tuple(header.axis.step_of(vintages).tolist()),
        revised="revisions" in tensor and not options.final_values,
        measure=header.measures[outcome],
        whole=whole[0] if whole else None,
        has_populations="population" in tensor,
        longest_delay=usual_delay(tensor, header.axis, outcome),
        leads=_leads(header, options),
    )
    own: dict[int, dict[str, Any]] = defaultdict(dict)
    # A stratum's table, whose name is longer, goes over that of its disease.
    for name in sorted(options.by_disease or (), key=len):
        # The disease may not have been chosen.
        with suppress(OptionError):
            for disease in places_of(tensor, "disease", [name]):
                own[disease] |= (options.by_disease or {})[name]
    return Run(kind, spec, found.fingerprint, own_options=own)


def suited(options: Options, tensor: xr.Dataset) -> Options:
    """With the default models that suit the tensor, if none was named."""
    if not options.by_default:
        return options
    models = [name for name, model in MODELS.items() if model.default and model.suits(tensor)]
    return replace(options, models=models)


def _in_units(variables: Sequence[Variable], measure: Measure) -> list[Variable]:
    return [
        replace(each, units=measure.units) if each.units == "count" else each for each in variables
    ]


def chunks_of(planned: Sequence[Task]) -> tuple[dict[str, int], bool]:
    """A chunk is as many locations as a task writes; and whether a task gathers small ones."""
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
        model = MODELS[group]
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
        write_labels(spec.path, group, header.labels, header.attrs)
    else:
        labels = {**header.coords, **backtest.coords(spec), **tasks}
        variables = _in_units([*backtest.variables(spec), *schema.PROGRESS], spec.measure)
        create_variables(spec.path, group, variables, labels, backtest.chunks(spec))


def start(
    request: Request, path: Path, tensor: xr.Dataset, spread: Spread | None, **attrs: Any
) -> Run:
    """A new store at `path` that holds the tensor, but no group yet."""
    header = Header.of(tensor)
    kind = request.kind
    options = request.options
    attrs |= {
        name: tensor.attrs[name]
        for name in ("vintages", "total_label", "doubts", "source_files")
        if name in tensor.attrs
    }
    start_store(
        path,
        kind,
        options.flat(),
        seed=options.seed,
        inputs=json.dumps([str(each.resolve()) for each in paths_of(request.inputs)]),
        input_options=json.dumps(request.reading.given()),
        frequency=header.axis.frequency,
        **sittings.provenance(),
        **attrs,
    )
    found = survey(tensor, path, spread)
    set_attrs(path, fingerprint=found.fingerprint)
    return run_of(kind, path, tensor, found, options)


def _refusal(path: Path, reason: str) -> StoreError:
    return StoreError(f"{path} {reason}. Choose another -o, or give --overwrite to start anew.")


def _check_same_job(path: Path, attrs: dict[str, Any], options: Options) -> None:
    if attrs["epidask_version"] != __version__:
        raise _refusal(
            path, f"was begun by epidask {attrs['epidask_version']}, and this is {__version__}"
        )
    if options.forecasters:
        raise _refusal(
            path, "exists, and whether your own forecaster has changed since cannot be told"
        )
    if attrs.get("updates"):
        raise _refusal(path, "has been carried on by `epidask update`, so it cannot be resumed")
    before = json.loads(attrs["options"])
    now = json.loads(json.dumps(options.flat()))
    if changed := [name for name in now if before.get(name) != now[name] and name != "settings"]:
        name = changed[0]
        what = "these settings of diseases:" if name == "by_disease" else flag(name)
        raise _refusal(path, f"was made with {what} {before.get(name)}, not {now[name]}")


def _resumed(
    kind: str,
    path: Path,
    attrs: dict[str, Any],
    tensor: xr.Dataset,
    options: Options,
    spread: Spread | None,
) -> Run:
    _check_same_job(path, attrs, options)
    check_metadata(path)
    found = survey(tensor, None, spread)
    if found.fingerprint != attrs["fingerprint"]:
        raise _refusal(
            path, "was made from another input (for appended steps, use `epidask update`)"
        )
    try:
        whole = (
            not lost_counts(path)
            and survey(open_dataset(path), None, spread).fingerprint == found.fingerprint
        )
    except EpidaskError:
        whole = False
    if not whole:
        survey(tensor, path, spread)
    return replace(run_of(kind, path, tensor, found, options), resuming=True)


def checked(request: Request) -> tuple[xr.Dataset, dict[str, Any] | None]:
    """The tensor to work on, and the attributes of the store if it is to be resumed."""
    paths = paths_of(request.inputs)
    output = request.output
    check_apart(paths, output)
    attrs = own_attrs(output) or {}
    resuming = attrs.get("epidask_kind") == request.kind and not request.overwrite
    if not resuming:
        check_replaceable(output, request.overwrite)
    with advising(request.kind, paths, output, request.reading):
        tensor = open_inputs(request.inputs, request.reading)
    return select(tensor, request.options), attrs if resuming and "fingerprint" in attrs else None


def prepare(request: Request, spread: Spread | None) -> Run | None:
    """Set up the store, whose lock the caller holds.

    Without workers to `spread` it over, a large tensor is left unread and there is no run yet.
    """
    tensor, attrs = checked(request)
    request = replace(request, options=suited(request.options, tensor))
    kind = request.kind
    output = request.output
    options = request.options
    if spread is None and is_large(tensor):
        if attrs is None:
            with staged(output) as draft:
                start_store(draft, kind, options.flat())
        else:
            _check_same_job(output, attrs, options)
        return None
    if attrs is not None:
        return _resumed(kind, output, attrs, tensor, options, spread)
    with staged(output) as draft:
        run = start(request, draft, tensor, spread)
        for group in run.groups:
            create_group(run, Header.of(tensor), group)
        seal(draft)
    return replace(run, spec=replace(run.spec, path=output.resolve()))


def warn_of_notes(path: Path, plan: Plan, run: Run) -> None:
    """One warning for each kind of failure, or of oddity in the latest reports."""
    root = open_dataset(path)
    diseases = root["disease"].values.tolist()
    groups = list(dict.fromkeys(task.group for task in plan.tasks.values()))
    places: dict[str, dict[int, set[int]]] = defaultdict(lambda: defaultdict(set))
    models: dict[str, dict[str, None]] = defaultdict(dict)
    has_ended = [run.kind == "fit" and run.spec.axis.has_ended(each) for each in run.spec.origins]
    for task in sorted(plan.tasks.values(), key=lambda task: groups.index(task.group)):
        for text, noted in plan.done[task.title].noted.items():
            if text.startswith("failed") or not has_ended[task.disease]:
                places[text][task.disease].update(noted)
                models[text][task.group or "backtest"] = None
    locations = names_of(root)
    prefixes = [f"{each} / " for each in diseases] if diseases[1:] else [""]
    for text, affected in places.items():
        named = (
            prefixes[each] + locations[at] for each in affected for at in sorted(affected[each])
        )
        series = listed(islice(named, 4), 4, among=sum(map(len, affected.values())))
        warnings.warn(f"{', '.join(models[text])}: {text} ({series})", EpidaskWarning, stacklevel=4)
    for group in (each for each in groups if "caution" in Group(path, each)):
        cautions = Group(path, group).read("caution").tolist()
        for text in filter(None, dict.fromkeys(cautions)):
            of = listed(compress(diseases, (each == text for each in cautions)), 4)
            warnings.warn(f"{group}: {text} ({of})", EpidaskWarning, stacklevel=4)


def complete(request: Request, where: Where, progress: bool) -> xr.DataTree:
    output = request.output
    with (
        sole_writer(output) as announce,
        closing(Runner(where, output, progress, announce)) as runner,
    ):
        run = prepare(request, runner.map)
        assert run is not None
        plan = run.execute(runner)
    warn_of_notes(output, plan, run)
    return open_tree(output)
