"""What the user can say about a file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from epidask.errors import InputError, OptionError
from epidask.measure import KINDS
from epidask.places import is_place, place
from epidask.wording import listed

MAX_CELLS = 500_000_000
MAX_COLUMNS = 50_000
MAX_UNPACKED_BYTES = 4 * 2**30
_CHOICES = {
    "wide": ("location", "disease"),
    "date_order": ("dmy", "mdy"),
    "weeks": ("mmwr", "iso"),
    "frequency": ("daily", "weekly", "two-weekly", "monthly", "quarterly", "yearly"),
    "duplicates": ("sum", "first", "last"),
    "decimal": (".", ","),
    "measure": KINDS,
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
    where: Sequence[str] = ()
    count_rows: bool = False
    totals: Sequence[str] = ()
    population: str | None = None
    measure: str | None = None
    denominator: str | None = None
    report_time: str | None = None
    complete_until: str | None = None
    by: Sequence[str] = ()
    covariate: Sequence[str] = ()
    covariates: Sequence[str] = ()

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (given := getattr(self, name)) not in (None, *choices):
                flag = name.replace("_", "-")
                raise OptionError(f"--{flag} {given!r} is unknown. Choose from {listed(choices)}.")
        if isinstance(self.where, Mapping):
            object.__setattr__(self, "where", [f"{k}={v}" for k, v in self.where.items()])
        if self.complete_until is not None:
            # It needs NumPy, which `--help` should not wait for.
            from epidask.timeaxis import parse_date

            day = parse_date(self.complete_until, "--complete-until")
            object.__setattr__(self, "complete_until", str(day))
        if self.count_rows and self.measure not in (None, "count"):
            raise OptionError(f"--count-rows gives counts. Leave out --measure {self.measure}.")
        if self.population is not None:
            object.__setattr__(self, "population", str(self.population))
        files: Any = () if self.covariates is None else self.covariates
        files = files if isinstance(files, list | tuple) else [files]
        if not all(map(is_place, files)):
            raise OptionError("covariates takes the paths of tables. Write each to a file first.")
        # A batch job or an update may run in another folder.
        object.__setattr__(self, "covariates", [str(place(each).resolve()) for each in files])
        for name in (
            "exclude",
            "missing",
            "zero",
            "where",
            "totals",
            "by",
            "covariate",
            "covariates",
        ):
            given = () if getattr(self, name) is None else getattr(self, name)
            object.__setattr__(self, name, (given,) if isinstance(given, str) else tuple(given))
        for each in (each for each in self.where if "=" not in each):
            raise OptionError(f"--where {each!r} has no value. Write it as COLUMN=VALUE.")

    def given(self) -> dict[str, Any]:
        """Return the options that are not left to detection."""
        values = {each: getattr(self, each.name) for each in fields(self)}
        return {each.name: value for each, value in values.items() if value != each.default}


# Beside a run, these three flags are taken: they select what is fitted, or size a model.
BESIDE_A_RUN = {
    "location": "location_column",
    "disease": "disease_column",
    "population": "population_from",
}


def flags_of(options: Mapping[str, Any], beside_a_run: bool = False) -> list[str]:
    """Return reading options as the words of a command."""
    words = []
    for name, value in options.items():
        name = {"totals": "total", **(BESIDE_A_RUN if beside_a_run else {})}.get(name, name)
        negation = "no-" if value is False else ""
        flag = f"--{negation}{name.replace('_', '-')}"
        for each in value if isinstance(value, tuple | list) else [value]:
            apart = [f"{flag}={each}"] if str(each).startswith("-") else [flag, str(each)]
            words += [flag] if isinstance(each, bool) else apart
    return words


def reading_options(given: Mapping[str, Any]) -> ReadOptions:
    if unknown := given.keys() - {each.name for each in fields(ReadOptions)}:
        raise OptionError(
            f"There is no option {listed(sorted(unknown))}. See help(epidask.ingest)."
        )
    return ReadOptions(**given)


def split_reading(given: Mapping[str, Any]) -> tuple[ReadOptions, dict[str, Any]]:
    """Return the reading options among a run's, and the rest."""
    names = {BESIDE_A_RUN.get(each.name, each.name): each.name for each in fields(ReadOptions)}
    reading = ReadOptions(**{names[name]: value for name, value in given.items() if name in names})
    return reading, {name: value for name, value in given.items() if name not in names}


def check_cells(cells: int, source: str) -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"{source}: this needs {cells:,} cells, over the limit of {MAX_CELLS:,}. Check the "
            "dates and the columns chosen (--time, --location, --disease), or write the tensor "
            "as zarr with xarray and give that to `epidask fit`."
        )


def check_columns(columns: int, source: str) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{source}: it has {columns:,} columns, over the limit of {MAX_COLUMNS:,}. Make the "
            "table long, with one row for each date and location."
        )
