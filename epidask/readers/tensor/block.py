"""One source's values as dense arrays, before they are put on a regular axis."""

from dataclasses import dataclass, field, replace

from epidask.measure import Measure
from epidask.numerics.arrays import Array
from epidask.readers.balance import Balance, sums_of
from epidask.readers.options import ReadOptions
from epidask.readers.tensor.revisions import History, packed
from epidask.readers.totals.arithmetic import Hints
from epidask.timeaxis import TimeAxis


@dataclass(frozen=True)
class Block:
    source: str
    diseases: list[str]
    locations: list[str]
    days: Array
    frequency: str | None
    values: dict[str, Array]
    """By outcome: (disease, location, day)."""
    kinds: dict[str, str | None]
    """What names and other columns say of each outcome's kind of counts."""
    measures: dict[str, Measure]
    options: ReadOptions
    totals: tuple[str, ...] = ()
    """Locations that are known to sum others."""
    hints: Hints = field(default_factory=Hints)
    history: History = field(default_factory=History)
    total_diseases: tuple[str, ...] = ()
    balance: Balance = field(default_factory=Balance)
    is_rewritten: bool = False
    """Whether choosing its series also changed some, which tasks cannot do share by share."""

    def having_left_out(self, why: str, earlier: "Block") -> "Block":
        """Return the block, with what it lacks of the `earlier` one entered in its balance."""
        if self.values is earlier.values or not self.balance.in_files:
            return self
        balance = self.balance.less(why, sums_of(earlier.values), sums_of(self.values))
        return replace(self, balance=balance)

    @property
    def is_count(self) -> bool:
        return all(each.is_count for each in self.measures.values())

    @property
    def axis(self) -> TimeAxis:
        return TimeAxis.spanning(self.days, str(self.frequency))

    def revisions(self) -> dict[str, Array]:
        """Return the tensor's variable `revisions`, if anything was revised."""
        record = packed(self.history, self.diseases, self.locations, self.axis)
        return {} if record is None else {"revisions": record}
