"""One source's values as dense arrays, before they are put on a regular axis."""

from dataclasses import dataclass, field

from epidask.numerics.arrays import Array
from epidask.readers.options import ReadOptions
from epidask.readers.tensor.revisions import History
from epidask.readers.totals.arithmetic import Hints


@dataclass(frozen=True)
class Block:
    source: str
    diseases: list[str]
    locations: list[str]
    days: Array
    frequency: str | None
    values: dict[str, Array]
    """By measure: (disease, location, day)."""
    kinds: dict[str, str | None]
    """What names and other columns say of each measure's kind of counts."""
    options: ReadOptions
    totals: tuple[str, ...] = ()
    """Locations that are known to sum others."""
    hints: Hints = field(default_factory=Hints)
    population: dict[str, float] = field(default_factory=dict)
    history: History = field(default_factory=History)
