"""What the user can say about a file, and what is said back."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from epidask.errors import InputError, OptionError

MAX_CELLS = 500_000_000
MAX_UNPACKED_BYTES = 4 * 2**30
_CHOICES = {
    "wide": ("location", "disease"),
    "date_order": ("dmy", "mdy"),
    "weeks": ("mmwr", "iso"),
    "frequency": ("daily", "weekly", "monthly"),
    "duplicates": ("sum", "first", "last"),
    "decimal": (".", ","),
}


@dataclass(frozen=True)
class ReadOptions:
    """The options of `ingest`; None leaves the choice to detection."""

    time: str | None = None
    location: str | None = None
    disease: str | None = None
    value: str | None = None
    deaths: str | None = None
    recovered: str | None = None
    wide: str | None = None
    disease_name: str | None = None
    location_name: str | None = None
    cumulative: bool | None = None
    year_to_date: bool = False
    date_order: str | None = None
    weeks: str | None = None
    year: int | None = None
    start_date: str | None = None
    frequency: str | None = None
    duplicates: str | None = None
    exclude: Sequence[str] = ()
    keep_totals: bool = False
    missing: Sequence[str] = ()
    zero: Sequence[str] = ()
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (given := getattr(self, name)) not in (None, *choices):
                flag = name.replace("_", "-")
                raise OptionError(f"--{flag} {given!r} is unknown. Choose from {listed(choices)}.")
        for name in ("exclude", "missing", "zero"):
            given = getattr(self, name) or ()
            object.__setattr__(self, name, (given,) if isinstance(given, str) else tuple(given))


class Notes:
    """What was understood, merged or left out. The same note on many files is said once."""

    def __init__(self) -> None:
        self._sources: dict[str, list[str]] = {}

    def add(self, source: str, note: str) -> None:
        self._sources.setdefault(note, []).append(source)

    def lines(self) -> list[str]:
        said = []
        for note, sources in self._sources.items():
            others = len(set(sources)) - 1
            where = sources[0] + (f" and {others} more" if others else "")
            said.append(f"{where}: {note}" if where else note)
        return said


def listed(items: Iterable[object], most: int = 12) -> str:
    names = [repr(str(item)) for item in items]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")


def check_cells(cells: int, source: str) -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"{source}: this needs {cells:,} cells, over the limit of {MAX_CELLS:,}. Check the "
            "dates and the columns chosen (--time, --location, --disease), or write the tensor "
            "as zarr with xarray and give that to `epidask fit`."
        )
