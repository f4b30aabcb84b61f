"""Publishers' layouts: each says only what the general rules could not know."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from epidask.readers.options import ReadOptions
from epidask.readers.vocabulary import key


@dataclass(frozen=True)
class Layout:
    name: str
    signature: tuple[str, ...]
    """Column names that identify the layout. Without any, several count columns do."""
    defaults: Mapping[str, Any] = field(default_factory=dict)
    """Options that hold unless the user gives them."""
    totals: tuple[str, ...] = ()
    """Locations that sum others."""
    count_columns: str | None = None
    """A pattern for the count columns; its group is the disease."""
    zero_flag: tuple[str, str] | None = None
    """A blank count is zero where the column with this suffix holds this flag."""
    year_to_date_column: str | None = None
    """1 in this column marks a row that counts from the start of the year."""
    deaths_column: str | None = None
    """1 in this column marks a row of deaths."""
    parts: tuple[str, ...] = ()
    """Columns that split a location's count, beyond those known by name."""
    whole: tuple[str, ...] = ()
    """Labels in such columns that mean the whole."""
    quantity: tuple[str, ...] = ()
    """Words for what is counted, if the file has none."""

    def matches(self, names: list[str]) -> bool:
        if self.signature:
            return set(map(key, names)) >= set(map(key, self.signature))
        return sum(bool(re.fullmatch(self.count_columns or "", name)) for name in names) > 1

    def options(self, given: ReadOptions) -> ReadOptions:
        unset = {f.name for f in fields(given) if getattr(given, f.name) == f.default}
        return replace(given, **{k: v for k, v in self.defaults.items() if k in unset})


_COVID = {"disease_name": "COVID-19"}
_NNDSS = {"location": "Reporting Area", "weeks": "mmwr", "cumulative": False, "duplicates": "last"}
_NNDSS_TOTALS = (
    "UNITED STATES", "US RESIDENTS", "US TERRITORIES", "NEW ENGLAND", "MID. ATLANTIC",
    "MIDDLE ATLANTIC", "E.N. CENTRAL", "EAST NORTH CENTRAL", "W.N. CENTRAL", "WEST NORTH CENTRAL",
    "S. ATLANTIC", "SOUTH ATLANTIC", "E.S. CENTRAL", "EAST SOUTH CENTRAL", "W.S. CENTRAL",
    "WEST SOUTH CENTRAL", "MOUNTAIN", "PACIFIC",
)  # fmt: skip
_GENERAL = Layout("", ())
_LAYOUTS = (
    Layout(
        "Project Tycho Level 1",
        ("epi_week", "state", "loc", "loc_type", "disease", "cases"),
        {"location": "state", "weeks": "mmwr", "cumulative": False, "duplicates": "sum"},
    ),
    Layout(
        "Project Tycho 2.0",
        ("ConditionName", "Admin1Name", "Fatalities", "PartOfCumulativeCountSeries"),
        {
            "time": "PeriodEndDate",
            "location": "Admin1Name",
            "disease": "ConditionName",
            "value": "CountValue",
            "cumulative": False,
            "duplicates": "last",
        },
        year_to_date_column="PartOfCumulativeCountSeries",
        deaths_column="Fatalities",
        parts=("Subpopulation", "PlaceOfAcquisition", "DiagnosisCertainty"),
        whole=("NA", "0-130", "None specified"),
    ),
    Layout(
        "JHU CSSE, US counties",
        ("Admin2", "Province_State", "Country_Region", "Lat", "Long_", "UID"),
        {**_COVID, "location": "Province_State", "cumulative": True},
    ),
    Layout(
        "JHU CSSE",
        ("Province/State", "Country/Region", "Lat", "Long"),
        {**_COVID, "location": "Country/Region", "cumulative": True},
    ),
    Layout(
        "FluSight",
        ("date", "location", "location_name", "value", "weekly_rate"),
        {"disease_name": "influenza", "cumulative": False, "duplicates": "last"},
        totals=("US",),
        quantity=("admissions",),
    ),
    Layout(
        "ILINet",
        ("REGION TYPE", "REGION", "YEAR", "WEEK", "ILITOTAL"),
        {
            "disease_name": "influenza-like illness",
            "location": "REGION",
            "value": "ILITOTAL",
            "weeks": "mmwr",
            "cumulative": False,
        },
    ),
    Layout(
        "NNDSS",
        ("Reporting Area", "MMWR Year", "MMWR Week"),
        _NNDSS,
        totals=_NNDSS_TOTALS,
        count_columns=r"(?i)(.+?),\s*current week",
        zero_flag=("flag", "-"),
    ),
    Layout(
        "NNDSS since 2022",
        ("Reporting Area", "Current MMWR Year", "MMWR WEEK", "Label", "Current week"),
        _NNDSS
        | {"time": "Current MMWR Year,MMWR WEEK", "disease": "Label", "value": "Current week"},
        totals=_NNDSS_TOTALS,
        zero_flag=("flag", "-"),
    ),
    Layout(
        "ECDC",
        ("dateRep", "cases", "deaths", "countriesAndTerritories"),
        {**_COVID, "location": "countriesAndTerritories", "cumulative": False},
    ),
    Layout(
        "WHO SARS reports",
        ("Date", "Country", "Cumulative number of case(s)", "Number of deaths"),
        {"disease_name": "SARS", "cumulative": True, "duplicates": "first"},
    ),
    Layout(
        "Protezione Civile",
        ("data", "denominazione_regione", "totale_casi"),
        {**_COVID, "location": "denominazione_regione", "value": "totale_casi"},
    ),
    Layout(
        "NIID IDWR",
        (),
        {"weeks": "iso", "zero": ("-",), "cumulative": False},
        count_columns=r"(.+) 報告",
    ),
)  # fmt: skip


def layout_of(names: list[str]) -> Layout:
    return next((each for each in _LAYOUTS if each.matches(names)), _GENERAL)
