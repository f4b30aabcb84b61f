"""The tasks of a compartmental model: GlobalFit's rounds, LocalFit's batches, and the total."""

from functools import partial

from epidask.engine.batch import region_of
from epidask.engine.forecast_tasks import packed, unpacked, write_total
from epidask.engine.spec import Spec
from epidask.forecasting.as_of import ForecastSetup
from epidask.forecasting.series import Forecasts, joined
from epidask.models.compartmental import global_task, known, local_task, stored
from epidask.models.compartmental.global_task import Shared
from epidask.models.compartmental.locations import Record
from epidask.models.compartmental.method import pooling
from epidask.numerics.arrays import ceil_divide
from epidask.runtime.task import Task
from epidask.store.arrays import Group
from epidask.store.tensor import batches

_LOCATIONS_A_PART = pooling.PANEL // pooling.SCOUTS
# LocalFit is slow enough for small tasks, which keep many workers busy to the end. But a worker
# reads all of a disease's reports for their neighbours, so a disease has only so many tasks.
_LOCATIONS_A_FIT = 16
_MOST_FITS = 128
# More diseases keep a cluster busy by themselves, and their rounds would only burden its scheduler.
_MOST_DISEASES_IN_ROUNDS = 16


def _panel(record: Record, _: Group) -> str:
    return packed(global_task.panel(record))


def _measure(record: Record, part: int, parts: int, _: Group, panel: str, before: str = "") -> str:
    shared = Shared.of(unpacked(before or panel))
    if shared.is_over:
        return ""
    return packed(global_task.measure(record, unpacked(panel), shared, part, parts))


def _pool(record: Record, _: Group, before: str, *measured: str) -> str:
    shared = Shared.of(unpacked(before))
    if not shared.is_over:
        shared = global_task.pooled(record, shared, [*map(unpacked, measured)])
    return packed(shared.as_arrays())


def _local(record: Record, locations: slice, group: Group, shared: str) -> str:
    return packed(local_task.run(record, locations, group, Shared.of(unpacked(shared))))


def _typical(record: Record, group: Group, last: str) -> None:
    shared = Shared.of(unpacked(last))
    if shared.pool:
        variables = stored.of_disease(record, shared.coordinates(record), shared.pool)
        group.write({"disease": record.disease}, **variables)


def _whole(record: Record, _: Group) -> str:
    return packed(global_task.in_one_go(record))


def _global_fit(record: Record) -> list[Task]:
    """Return GlobalFit's tasks, of which the last gives what the locations share."""
    spec = record.spec
    task = partial(Task, record.name, disease=record.disease)
    if len(spec.diseases) > _MOST_DISEASES_IN_ROUNDS:
        return [task("global", part=0, work=partial(_whole, record), priority=3)]
    parts = ceil_divide(min(spec.n_locations, pooling.PANEL), _LOCATIONS_A_PART)
    made = [panel := task("panel", part=0, work=partial(_panel, record), priority=3)]
    for at in range(pooling.ROUNDS):
        before = made[-1]
        measures = [
            task(
                "measure",
                part=at * parts + part,
                work=partial(_measure, record, part, parts),
                after=(panel, before) if at else (panel,),
                priority=2,
            )
            for part in range(parts)
        ]
        made += measures
        made.append(
            task(
                "pool", part=at, work=partial(_pool, record), after=(before, *measures), priority=3
            )
        )
    return made


def tasks(name: str, spec: Spec, disease: int) -> list[Task]:
    record = Record(spec, name, disease)
    # What the user gave is refused before any work, if it cannot be.
    known.parameters(record.model, spec.options, {})
    task = partial(Task, name, disease=disease)
    made = _global_fit(record)
    last = made[-1]
    size = max(_LOCATIONS_A_FIT, ceil_divide(spec.n_locations, _MOST_FITS))
    fits = [
        task(
            "local",
            part=part,
            work=partial(_local, record, batch),
            after=(last,),
            answers_for=region_of(disease, batch),
        )
        for part, batch in enumerate(batches(spec.n_locations, size))
    ]
    typical = task("typical", part=0, work=partial(_typical, record), after=(last,))
    total = task("total", part=0, work=partial(write_total, spec, disease), after=tuple(fits))
    return [*made, typical, *fits, total]


def shared_at(
    spec: Spec, name: str, disease: int, setup: ForecastSetup
) -> list[tuple[Record, Shared]]:
    """Return GlobalFit at each of a backtest's origins. It is done once, and kept in `setup`."""
    records = [Record(spec, name, disease, int(origin)) for origin in setup.origins]
    return [
        (
            each,
            Shared.of(
                setup.shared.get_all(f"{name}/{each.origin}", partial(global_task.in_one_go, each))
            ),
        )
        for each in records
    ]


def replayed(
    spec: Spec, name: str, disease: int, locations: slice, setup: ForecastSetup
) -> Forecasts:
    """Return a backtest's forecasts, for which the model is fitted anew at each origin."""
    return joined(
        [
            local_task.forecasts(record, locations, shared)
            for record, shared in shared_at(spec, name, disease, setup)
        ]
    )
