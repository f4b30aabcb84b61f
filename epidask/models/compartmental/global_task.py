"""GlobalFit of a compartmental model, as steps that each take and return arrays.

panel ──▶ measure(round, part) ──▶ pool(round) ──▶ measure(next round, part) ──▶ ...
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from epidask.engine.batch import Skip
from epidask.models.compartmental import known
from epidask.models.compartmental.locations import Record, arrays_of, location_of, part_of
from epidask.models.compartmental.method import pooling
from epidask.models.compartmental.method.likelihood import Coordinates, Likelihood
from epidask.models.compartmental.method.pooling import Pool, Quadratics
from epidask.numerics.arrays import Array

Arrays = dict[str, Array]


@dataclass(frozen=True)
class Shared:
    """What GlobalFit hands from round to round, and then to the locations."""

    places: Array
    """The positions of the panel's locations, from the one with most cases."""
    spreads: Mapping[str, float]
    """The deviation of each effect's covariate in the panel."""
    pool: Pool | None = None
    rounds: int = 0

    @property
    def is_over(self) -> bool:
        """Return whether further rounds would change nothing, as it has settled or has failed."""
        return self.pool.is_settled if self.pool else bool(self.rounds or not self.places.size)

    def coordinates(self, record: Record) -> Coordinates:
        return Coordinates.of(
            known.parameters(
                record.model, record.spec.options, self.spreads, record.spec.covariates
            )
        )

    def as_arrays(self) -> Arrays:
        arrays = {"places": self.places, "rounds": np.array(self.rounds)}
        arrays |= {f"spreads/{name}": np.array(each) for name, each in self.spreads.items()}
        if self.pool:
            arrays |= {f"best/{name}": each for name, each in self.pool.best._asdict().items()}
            arrays |= {
                f"pool/{name}": np.asarray(each)
                for name, each in vars(self.pool).items()
                if name != "best"
            }
        return arrays

    @classmethod
    def of(cls, arrays: Mapping[str, Array]) -> "Shared":
        pool = None
        if parts := part_of(arrays, "pool"):
            damping, promise = (float(parts.pop(name)) for name in ("damping", "promise"))
            pool = Pool(
                **parts,
                best=Quadratics(**part_of(arrays, "best")),
                damping=damping,
                promise=promise,
            )
        spreads = {name: float(each) for name, each in part_of(arrays, "spreads").items()}
        return cls(arrays["places"], spreads, pool, int(arrays["rounds"]))


def panel(record: Record) -> Arrays:
    """Return the first `Shared`, with the panel's locations under their positions in it."""
    chosen = pooling.panel_of(record.usable_totals())
    made = zip(chosen, record.locations(chosen), strict=True) if chosen.size else ()
    locations = {place: each[0] for place, each in made if not isinstance(each, Skip)}
    locations = dict(sorted(locations.items(), key=lambda item: -np.nansum(item[1].reports)))
    spreads = {}
    for name in known.effects(record.spec.options) if locations else ():
        variances = [each.effects[name][: each.reports.size].var() for each in locations.values()]
        # A covariate that never changes has no effect that could be seen, on any scale.
        spreads[name] = float(np.sqrt(np.mean(variances))) or 1.0
    arrays = Shared(np.array(list(locations), int), spreads).as_arrays()
    for at, location in enumerate(locations.values()):
        arrays |= {f"{at}/{name}": each for name, each in arrays_of(location).items()}
    return arrays


def _likelihood(record: Record, of_panel: Arrays, shared: Shared, at: int) -> Likelihood:
    location = location_of(part_of(of_panel, str(at)))
    return Likelihood(record.model, shared.coordinates(record), location)


def measure(record: Record, of_panel: Arrays, shared: Shared, part: int, parts: int) -> Arrays:
    """Return the quadratics of every `parts`-th location of the panel, from `part` on."""
    found: Arrays = {}
    for at in range(part, shared.places.size, parts):
        quadratic = pooling.measured(_likelihood(record, of_panel, shared, at), shared.pool, at)
        found |= {f"{at}/{name}": np.asarray(each) for name, each in quadratic._asdict().items()}
    return found


def pooled(record: Record, shared: Shared, measured: Sequence[Arrays]) -> Shared:
    """Return what is shared after a round in which the parts of the panel `measured` these."""
    arrays = {name: each for part in measured for name, each in part.items()}
    found = pooling.stacked(
        [Quadratics(**part_of(arrays, str(at))) for at in range(shared.places.size)]
    )
    pool = pooling.next_pool(shared.coordinates(record), shared.pool, found)
    return Shared(shared.places, shared.spreads, pool, shared.rounds + 1)


def in_one_go(record: Record) -> Arrays:
    """Return the `Shared` that all the rounds end in, without spreading them over tasks."""
    of_panel = panel(record)
    shared = Shared.of(of_panel)
    members = [_likelihood(record, of_panel, shared, at) for at in range(shared.places.size)]
    return replace(shared, pool=pooling.global_fit(members) if members else None).as_arrays()
