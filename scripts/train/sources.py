"""What the learnt member is trained on. Nothing is later than July 2025."""

import functools
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import simulated
from examples import YEAR, Record

import epidask
from epidask.numerics.arrays import gaps

LAST_DAY = np.datetime64("2025-07-31")
_TYCHO = "tycho/*.zip"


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


def _hubs(*names: str) -> list[Record]:
    """Each value as it was last published."""
    return [each for name in names for each in _weekly(f"hubs/{name}-vintages.parquet")]


def _level_2() -> list[Record]:
    """The diseases that Level 1 lacks, from where they have reports in most weeks."""
    in_level_1 = epidask.ingest(_files(_TYCHO), dry_run=True).disease.values
    tensor = epidask.ingest(_files("tycho/level2-states.parquet"), dry_run=True)
    records = []
    for counts in tensor.cases.drop_sel(disease=in_level_1, errors="ignore").values:
        reported = (counts > 0).any(axis=0)
        for steps in np.split(np.arange(reported.size), gaps(reported, YEAR)[:, 1]):
            if reported[steps].sum() > 2 * YEAR:
                records.append(_record(counts[:, steps], tensor.time.values[steps]))
    return records


def _simulated() -> list[Record]:
    rng = np.random.default_rng(0)
    return [simulated.epidemic(rng) for _ in range(400)]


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


SOURCES = (
    Source(
        "Project Tycho Level 1",
        "tycho",
        "van Panhuis et al., NEJM 2013; CC BY",
        lambda: _weekly(_TYCHO),
        0.08,
        50_000,
    ),
    Source(
        "Tycho by four weeks",
        "tycho",
        "",
        lambda: [Record(_summed(each, 4)[0], None, YEAR / 4) for each in _weekly(_TYCHO)],
        0.03,
        15_000,
    ),
    Source(
        "Project Tycho Level 2",
        "tycho",
        "van Panhuis et al., NEJM 2013; CC BY",
        _level_2,
        0.06,
        40_000,
    ),
    Source("ILINet", "influenza", "CDC FluView", lambda: _weekly("history/*.gz"), 0.22, 70_000),
    Source(
        "US admissions",
        "influenza",
        "CDC FluSight and COVID-19 Forecast Hub",
        lambda: _hubs("us-influenza", "us-covid"),
        0.1,
        25_000,
    ),
    Source(
        "European ILI and SARI",
        "influenza",
        "ECDC ERVISS, Istituto Superiore di Sanità and Robert Koch Institute",
        lambda: _hubs("europe-ili", "italy-ili", "germany-sari"),
        0.17,
        50_000,
    ),
    Source(
        "Canadian tests",
        "influenza",
        "Public Health Agency of Canada",
        lambda: _hubs("canada-influenza", "canada-rsv", "canada-covid"),
        0.1,
        35_000,
    ),
    Source(
        "COVID-19",
        "covid",
        "JHU CSSE (Dong, Du and Gardner, 2020) and Japan's MHLW",
        lambda: _covid() + _hubs("europe-covid-cases", "europe-covid-deaths"),
        0.1,
        40_000,
    ),
    Source("simulated epidemics", "simulated", "", _simulated, 0.14, 70_000),
)
