"""What the learnt member is trained on. Nothing is later than July 2023."""

import functools
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import simulated
from examples import YEAR, Record

import epidask

LAST_DAY = np.datetime64("2023-07-31")


def _record(counts: np.ndarray, days: np.ndarray) -> Record:
    days = days.astype("M8[D]")
    kept = np.flatnonzero(~np.isnan(counts).all(axis=0) & (days <= LAST_DAY))
    return Record(counts[:, kept[0] : kept[-1] + 1], days[kept[0] : kept[-1] + 1])


def _files(pattern: str) -> list[Path]:
    return sorted(Path(os.environ["EPIDASK_DATA"]).glob(pattern))


@functools.cache
def _weekly(pattern: str) -> list[Record]:
    tensor = epidask.ingest(_files(pattern), dry_run=True)
    return [_record(each, tensor.time.values) for each in tensor.cases.values]


def _summed(record: Record, steps: int, skipped: int = 0) -> tuple[np.ndarray, np.ndarray]:
    count = (record.counts.shape[1] - skipped) // steps
    counts = record.counts[:, skipped : skipped + steps * count].reshape(-1, count, steps)
    return counts.sum(axis=-1), record.days[skipped + steps - 1 :: steps][:count]


def _covid() -> list[Record]:
    world = epidask.ingest(_files("jhu/*.csv"), dry_run=True).diff("time")
    daily = [_record(world[name].values[0], world.time.values) for name in ("cases", "deaths")]
    japan = _weekly("layouts/newly_confirmed*")[0]
    return [
        Record(*_summed(each, 7, day))
        for each, day in ((daily[0], 3), (daily[1], 3), (japan, 3), (japan, 0))
    ]


def _hub(name: str) -> list[Record]:
    """The history in a hub's first vintage."""
    table = pd.read_parquet(_files(f"hubs/{name}-vintages.parquet")[0])
    first = (
        table[table.as_of == table.as_of.min()]
        .pivot(index="date", columns="location", values="value")
        .asfreq("7D")
    )
    return [_record(first.to_numpy().T, first.index.to_numpy())]


def _simulated() -> list[Record]:
    rng = np.random.default_rng(0)
    return [Record(simulated.epidemic(rng), None) for _ in range(300)]


@dataclass(frozen=True)
class Source:
    name: str
    disease: str
    """Sources are left out by this, for scoring on a disease that was never seen."""
    makers: str
    records: Callable[[], list[Record]]
    share: float
    examples: int

    def credit(self) -> dict[str, str]:
        days = np.concatenate([record.days for record in self.records()])
        return {"makers": self.makers, "first": str(days.min()), "last": str(days.max())}


_TYCHO = "tycho/*.zip"
SOURCES = (
    Source(
        "Project Tycho Level 1",
        "tycho",
        "van Panhuis et al., NEJM 2013; CC BY",
        lambda: _weekly(_TYCHO),
        0.15,
        80_000,
    ),
    Source(
        "Tycho by four weeks",
        "tycho",
        "",
        lambda: [Record(_summed(each, 4)[0], None, YEAR / 4) for each in _weekly(_TYCHO)],
        0.03,
        15_000,
    ),
    Source("ILINet", "influenza", "CDC FluView", lambda: _weekly("history/*.gz"), 0.42, 90_000),
    Source(
        "US influenza admissions",
        "influenza",
        "CDC FluSight",
        lambda: _hub("us-influenza"),
        0.05,
        12_000,
    ),
    Source("European ILI", "influenza", "ECDC ERVISS", lambda: _hub("europe-ili"), 0.15, 30_000),
    Source(
        "COVID-19",
        "covid",
        "JHU CSSE (Dong, Du and Gardner, 2020) and Japan's MHLW",
        _covid,
        0.08,
        30_000,
    ),
    Source("simulated epidemics", "simulated", "", _simulated, 0.12, 60_000),
)
