"""What a reading tells the user, and what it settles for the next one."""

from pathlib import PurePath
from typing import Any

from epidask.readers.balance import Balance
from epidask.readers.vocabulary import identity


class Notes:
    """Routine notes and doubts. The same one on many files is said once."""

    def __init__(self, remembered: dict[str, Any] | None = None) -> None:
        self.remembered = remembered or {}
        """In an append, the options that the tensor was read with."""
        self._sources: dict[tuple[bool, str], list[str]] = {}
        self.roles: dict[str, str] = {}
        """What each column was taken for."""
        self.contents = ""
        """The last table's columns, each with a few of its values."""
        self.left_out: dict[str, str] = {}
        """Why each column that is not kept could be left out."""
        self.labelled: list[Any] = []
        """Datasets with the user's own coordinates and attributes, for the tensor to keep."""
        self.used: list[str] = []
        """Names that a run uses. A column of such a name, and with no other role, is kept."""
        self.covariates: list[Any] = []
        """Each covariate that a source has given, in the order in which they were met."""
        self.settled: dict[str, Any] = {}
        """Reading options that were detected, by which an append reads the same way."""
        self.rows_left_out: list[tuple[str, Any]] = []
        """Why some rows of the last table were left out, with their grid, for its balance."""
        self.balance = Balance()
        self.unexplained: list[str] = []
        """Columns that are left out and may hold counts. Advice must leave none."""
        self.lent: set[str] | None = None
        """Where a task reads a share of a table, the locations whose rows it is only lent."""
        self.conventions: dict[str, Any] = {}
        """What was concluded of the table as a whole, in which all its shares must agree."""

    @property
    def decimal(self) -> str:
        """Return the decimal mark of the numbers that were read."""
        return str(self.settled.get("decimal", "."))

    def is_lent(self, location: str) -> bool:
        return bool(self.lent and (identity(location) or "unknown") in self.lent)

    def leave_out(self, grid: Any, rows: Any, why: str) -> Any:
        """Return the grid without the `rows` that are marked, whose counts go into the balance."""
        if rows.any():
            self.rows_left_out.append((why, grid.keep(rows)))
        return grid.keep(~rows)

    def add(self, source: str, note: str) -> None:
        self._sources.setdefault((False, note), []).append(source)

    def doubt(self, source: str, note: str) -> None:
        """Note something that may make the tensor wrong."""
        self._sources.setdefault((True, note), []).append(source)

    def settle_total(self, label: str) -> None:
        self.settled["totals"] = list(dict.fromkeys([*self.settled.get("totals", ()), label]))

    def lines(self, doubts: bool = False) -> list[str]:
        """Return the notes or the doubts as lines.

        A file is named only where a line is not about all of them.
        """
        files = {source for sources in self._sources.values() for source in sources} - {""}
        said = []
        for (doubtful, note), sources in self._sources.items():
            if doubtful == doubts:
                others = len(set(sources)) - 1
                where = PurePath(sources[0]).name + (f" and {others} more" if others else "")
                said.append(note if set(sources) >= files or not where else f"{where}: {note}")
        return said if doubts else [*said, *self.balance.lines()]
