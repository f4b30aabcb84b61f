"""Dates, weeks and months in their many spellings. A whole column is read one way."""

import datetime
import functools
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from epiweeks import Week, Year

from epidask.numerics.arrays import Array
from epidask.readers import vocabulary
from epidask.readers.options import ReadOptions
from epidask.readers.questions import Choice
from epidask.timeaxis import DAY, MONTH, YEAR_DAYS, parse_date

# What NumPy's nanosecond dates, and so xarray's defaults, can hold.
FIRST_YEAR = 1678
LAST_YEAR = 2261
_EXCEL_EPOCH = datetime.date(1899, 12, 30)
# Excel's numbers for 1927 to 2119. R, Stata and SAS give the lowest of them to recent days.
_SERIALS = range(10_000, 80_001)
_LOW_SERIALS = range(10_000, 28_000)

_MOST_OFF_THE_GRID = 0.2
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_FULL_MONTHS = _MONTH_NAMES.split()
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONTHS = {name[:3]: number for number, name in enumerate(_FULL_MONTHS, 1)}
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_CLOCK = re.compile(
    r"[t ,]+\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|gmt|[-+]\d\d(:?\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |^x(?=\d)")
_WEEK_WORD = r"(?:w|wk|week|kw|se|sem|semana|semaine)[ ._-]?"
_INTERVAL = re.compile(r"(.{8,10}?) ?(?:/|--|–|~| - | to ) ?(.{8,10})")

_SPELLINGS = tuple(
    (kind, re.compile(pattern))
    for kind, pattern in (
        ("day", r"(?P<y>\d{4,5})[-/.年_] ?(?P<m>\d\d?)[-/.月_] ?(?P<d>\d\d?)日?"),
        ("day", r"(?P<y>[12]\d{3})(?P<m>[01]\d)(?P<d>[0-3]\d)"),
        ("either", r"(?P<m>\d\d?)[-/._] ?(?P<d>\d\d?)[-/._] ?(?P<y>\d\d|\d{4,5})"),
        ("day", rf"(?P<d>\d\d?)(st|nd|rd|th|\.)?[-/ ]?{_NAME}[-/, ]*(?P<y>\d\d|\d{{4,5}})"),
        ("day", rf"{_NAME}[-/ ](?P<d>\d\d?)(st|nd|rd|th)?[-/, ]+(?P<y>\d\d|\d{{4,5}})"),
        ("day", rf"(?P<y>\d{{4}})[-/ ]{_NAME}[-/ ](?P<d>\d\d?)"),
        ("week", r"(?P<y>\d{4,5})[-/_ ]*(w|wk|week|ew|kw|cw|s|se|sem) ?(?P<m>\d\d?)"),
        ("week", r"(w|wk|week|kw|s|se|sem) ?(?P<m>\d\d?)[-/, ]+(?P<y>\d{4})"),
        ("week", r"(?P<y>\d{4})年第?(?P<m>\d\d?)週.*"),
        ("month", rf"{_NAME}[-/, ]*(?P<y>\d\d|\d{{4}})"),
        ("month", rf"(?P<y>\d{{4}})[-/ ]{_NAME}"),
        ("month", r"(?P<y>\d{4})[m年](?P<m>\d\d?)月?"),
        ("month", r"(?P<m>\d\d?)[-/](?P<y>\d{4})"),
        ("quarter", r"(?P<y>\d{4})[-/ ]?q(?P<m>[1-4])"),
        ("pair", r"(?P<y>\d{4,5})[-/](?P<m>\d\d?)"),
        ("pair", r"(?P<y>1[6-9]\d\d|2[0-2]\d\d)(?P<m>[0-5]\d)"),
        ("number", rf"{_WEEK_WORD}(?P<d>\d\d?)"),
        ("number", r"(?P<d>-?\d{1,5})(\.0*|(?<=\d{5})\.\d+)?"),
    )
)


@dataclass(frozen=True)
class Spelling:
    """`kind` is day, either (day or month first), week, month, quarter, year, pair
    (week or month) or number."""

    kind: str
    year: int
    unit: int
    day: int
    lacks_century: bool = False


class DateProblem(Exception):
    def __init__(self, index: int, problem: str, *choices: Choice) -> None:
        super().__init__(problem)
        self.index = index
        self.choices = choices


@dataclass(frozen=True)
class Dates:
    days: Array
    frequency: str | None
    """Set where the spelling itself says so."""
    reading: str
    settled: dict[str, str] = field(default_factory=dict)
    """The options that were detected."""
    leftover_weeks: bool = False
    """Whether a week 53 that no calendar has is dated a day after week 52."""
    doubt: str = ""


@functools.lru_cache(maxsize=2**16)
def spelling(text: str) -> Spelling | None:
    plain = _WEEKDAY.sub("", _CLOCK.sub("", unicodedata.normalize("NFKC", text).casefold()))
    if interval := _INTERVAL.fullmatch(plain):
        start, end = map(spelling, interval.groups())
        if start and end and {start.kind, end.kind} <= {"day", "either"}:
            return end
    for kind, pattern in _SPELLINGS:
        if match := pattern.fullmatch(plain):
            parts = match.groupdict()
            year = int(parts.get("y", 0))
            lacks_century = len(parts.get("y", "")) == 2
            year += 2000 * lacks_century
            unit = _MONTHS[parts["name"]] if "name" in parts else int(parts.get("m", 0))
            return Spelling(kind, year, unit, int(parts.get("d", 1)), lacks_century)
    return None


def is_date(text: str) -> bool:
    """Return whether the text is a date that could not as well be a count."""
    found = spelling(text)
    return found is not None and found.kind != "number" and not text.isdigit()


def is_year(text: str) -> bool:
    return text.isdecimal() and FIRST_YEAR <= int(text) <= LAST_YEAR


def is_season(text: str) -> bool:
    """Return whether it is like '2022-23' or '2022/2023'."""
    match = re.fullmatch(r"(\d{4}) ?[-/–] ?(?:\d\d)?(\d\d)", text)
    return bool(match and (int(match[1]) + 1) % 100 == int(match[2]))


def is_week_number(text: str) -> bool:
    """Return whether it is like 'W07' or 'SE 01'."""
    return bool(re.fullmatch(rf"{_WEEK_WORD}\d\d?", text.casefold()))


def without_week_word(text: str) -> str:
    return re.sub(r"^\D+", "", text) if is_week_number(text) else text


def month_number(name: str) -> int | None:
    """Return the number of a month's English name, whole or cut short."""
    word = vocabulary.key(name)
    return next(
        (at for at, full in enumerate(_FULL_MONTHS, 1) if len(word) > 2 and full.startswith(word)),
        None,
    )


def names_a_weekday(name: str) -> bool:
    word = vocabulary.key(name)
    return len(word) > 2 and any(full.startswith(word) for full in _WEEKDAYS)


def _steps_a_year(years: Array) -> int | None:
    steps = np.unique(years) - years.min()
    return next(
        (
            n
            for n in (4, 12, 26, 52)
            if np.abs(steps * n - np.round(steps * n)).max() < 0.05
            and np.diff(steps).min() * n > 0.9
        ),
        None,
    )


def _weeks_from_first(years: Array) -> Array | None:
    """Return each one's week, if they are decimal years of which some have 52 weeks and some 53."""
    distinct, which = np.unique(years, return_inverse=True)
    weeks = np.diff(distinct) * 52.5
    are_weeks = np.abs(weeks - np.round(weeks)) < 0.03 * weeks
    return (
        np.r_[0, np.round(weeks).astype(int).cumsum()][which]
        if are_weeks.all() and weeks.max() < 9
        else None
    )


def decimal_years(texts: Sequence[str]) -> Array | None:
    """Return the texts' numbers if they are like 1944.019, or like 44.019 in even steps."""
    if len(texts) < 4 or not all(re.fullmatch(r"(\d\d|\d{4})([.,]\d+)?", text) for text in texts):
        return None
    years = np.array([text.replace(",", ".") for text in texts], float)
    # No week's number, nor a day's, is as high as the thousandths of a year's second half.
    are_days = max(map(len, texts)) > 7 and (years % 1).max() > 0.54 and is_year(texts[0][:4])
    if np.unique(years % 1).size <= 3:
        return None
    is_regular = are_days or _steps_a_year(years) or _weeks_from_first(years) is not None
    return years if is_regular else None


def _from_decimal_years(years: Array, start: str | None) -> Dates:
    short = years.max() < 100
    hundreds = 100 * (int(str(parse_date(start, "--start-date"))[:2]) if start else 19)
    years = years + hundreds * short
    if not (count := _steps_a_year(years)):
        new_years = (years.astype(int) - 1970).astype("M8[Y]").astype("M8[D]")
        days = new_years + np.round(years % 1 * YEAR_DAYS).astype(int) * DAY
        if (short or start) and (weeks := _weeks_from_first(years)) is not None:
            first = parse_date(start, "--start-date") if start else days.min() - DAY
            reading = f"decimal years, as weeks from {first} (--start-date overrides)"
            return Dates(first + 7 * weeks * DAY, "weekly", reading)
        return Dates(days, None, "decimal years")
    # A step may be dated by its start or its middle.
    step = np.round((years - years.min()) * count).astype(int) + int(years.min() * count + 0.1)
    # A record of weeks that begins one step into its year is dated by their ends.
    step -= count > 12 and abs(years.min() % 1 * count - 1) < 0.1
    century = f" of the {hundreds}s (--start-date overrides)" if short else ""
    reading = f"decimal years{century}, {count} steps a year"
    if count <= 12:
        months = (step * (12 // count) - 1970 * 12).astype("M8[M]")
        return Dates(months.astype("M8[D]"), "monthly" if count == 12 else "quarterly", reading)
    # 52 weeks fall short of a year, so the dates are right in the middle of the record.
    middle = int(np.median(step))
    length = 364 // count
    new_year = np.datetime64(f"{middle // count:04}-01-01")
    anchor = new_year + round((middle % count + 1) * YEAR_DAYS / count - 1) * DAY
    days = anchor + (step - middle) * length * DAY
    return Dates(
        days, "weekly" if count == 52 else "two-weekly", f"{reading}; dates drift by a day a year"
    )


def _with_century(found: list[Spelling], options: ReadOptions) -> list[Spelling]:
    """Return the dates, with one run of years for all those that have two digits.

    The run starts after the longest gap between them. It lies nearest to a year that the user or
    the column gives in full, or else ends as late as it can without reaching into the future.
    """
    short = np.unique([each.year % 100 for each in found if each.lacks_century])
    if not short.size:
        return found
    first = int(short[np.diff(short, prepend=short[-1] - 100).argmax()])
    span = int(((short - first) % 100).max())
    full = [each.year for each in found if not each.lacks_century]
    given = options.year or (
        options.start_date and int(str(parse_date(options.start_date, "--start-date"))[:4])
    )
    if near := given or (full and np.median(full) - span / 2):
        first += 100 * round((near - first) / 100)
    else:
        first += 100 * ((datetime.date.today().year + 1 - span - first) // 100)
    return [
        replace(each, year=first + (each.year - first) % 100) if each.lacks_century else each
        for each in found
    ]


def _day_first(found: Sequence[Spelling], order: str | None) -> bool:
    if order:
        return order == "dmy"
    either = [(i, each) for i, each in enumerate(found) if each.kind == "either"]
    day_first = sum(each.unit > 12 for _, each in either)
    month_first = sum(each.day > 12 for _, each in either)
    doubtful = [i for i, each in either if each.unit != each.day]
    if day_first == month_first and doubtful:
        problem = "could have the day or the month first. Give --date-order dmy or mdy."
        raise DateProblem(
            doubtful[0],
            problem,
            Choice("the day is first", {"date_order": "dmy"}),
            Choice("the month is first", {"date_order": "mdy"}),
        )
    return day_first > month_first


def _week_system(found: Sequence[Spelling], name: str, example: str) -> str:
    """Return whether the weeks are MMWR's or ISO's.

    A week 53 settles it; else the column's name; else a year that ends without one.

    Failing those the spelling does, as 2020-W05 is ISO's.
    """
    weeks = {(each.year, each.unit) for each in found if FIRST_YEAR <= each.year <= LAST_YEAR}
    long_years = {year for year, week in weeks if week == 53}
    short_years = {year for year, week in weeks if week == 52 and (year + 1, 1) in weeks}

    def systems_where(years: set[int], length: int) -> list[str]:
        return [
            system
            for system, calendar in (("mmwr", "cdc"), ("iso", "iso"))
            if all(Year(year, calendar).totalweeks() == length for year in years)
        ]

    if len(possible := systems_where(long_years, 53)) == 1:
        return possible[0]
    name = vocabulary.key(name)
    if "mmwr" in name or "epi" in name or re.search(r"(?i)se ?\d", example):
        return "mmwr"
    if "iso" in name:
        return "iso"
    if len(possible := systems_where(short_years - long_years, 52)) == 1:
        return possible[0]
    lettered = (spelt := spelling(example)) is not None and spelt.kind == "week"
    return "iso" if lettered or "woche" in name else "mmwr"


def _numbered(found: list[Spelling], name: str, options: ReadOptions) -> list[Spelling]:
    """Return the readings of bare numbers as Excel's serial dates, weeks or months of --year, or
    days from --start-date.
    """
    weeks = vocabulary.names_weeks(name)
    months = vocabulary.has(name, vocabulary.MONTH)
    years = all(1000 <= each.day <= LAST_YEAR for each in found)
    spelled = []
    for index, each in enumerate(found):
        if each.kind != "number":
            spelled.append(each)
            continue
        if options.start_date:
            first = datetime.date.fromisoformat(str(parse_date(options.start_date, "--start-date")))
            day = first + datetime.timedelta(
                each.day * (7 if weeks and each.day not in _SERIALS else 1)
            )
        elif each.day in _SERIALS:
            day = _EXCEL_EPOCH + datetime.timedelta(each.day)
        elif options.year:
            spelled.append(Spelling("month" if months else "week", options.year, each.day, 1))
            continue
        elif any(other.kind != "number" for other in found):
            raise DateProblem(index, "is not a date like the others. Correct it.")
        elif years:
            spelled.append(Spelling("year", each.day, 1, 1))
            continue
        elif weeks or months:
            choice = Choice("you put in its year", {"year": 2020}, {"year": "YEAR"})
            raise DateProblem(index, "is a number, not a date. Give the year with --year.", choice)
        else:
            choice = Choice(
                "you put in the date of day 0",
                {"start_date": "2020-01-01"},
                {"start_date": "YYYY-MM-DD"},
            )
            raise DateProblem(
                index, "is a number, not a date. Give day 0 with --start-date.", choice
            )
        spelled.append(Spelling("day", day.year, day.month, day.day))
    return spelled


def _unit_of_pairs(found: Sequence[Spelling], example: str, name: str, options: ReadOptions) -> str:
    """Return whether 2020-03 and 202003 are weeks or months."""
    if options.weeks or vocabulary.names_weeks(name) or any(each.unit > 12 for each in found):
        return "week"
    evident = options.frequency == "monthly" or vocabulary.has(name, vocabulary.MONTH)
    if not evident and example.isdigit() and len({each.year for each in found}) == 1:
        raise DateProblem(
            0,
            "could be a week or a month. Give --weeks mmwr or --frequency monthly.",
            Choice("they are months", {"frequency": "monthly"}),
            Choice("they are MMWR weeks", {"weeks": "mmwr"}),
            Choice("they are ISO weeks", {"weeks": "iso"}),
        )
    return "month"


def _from_week_zero(found: Sequence[Spelling], system: str | None) -> Dates:
    """Return the dates of weeks as strftime and SAS number them, with week 0 as the rest of the
    year before's last.
    """
    first_day = "Mon" if system == "iso" else "Sun"
    years = np.array([f"{each.year:04}-01-01" for each in found], "M8[D]")
    weeks = np.array([each.unit for each in found])
    days = np.busday_offset(years, 0, "forward", first_day) + (7 * weeks - 1) * DAY
    is_rest = (weeks == 0) & np.isin(days, days[weeks > 0])
    reading = f"weeks from {first_day}day, with a week 0, dated by their last day"
    return Dates(days + is_rest * DAY, "weekly", reading, leftover_weeks=bool(is_rest.any()))


def check_year(year: int, index: int) -> None:
    """Refuse the date at `index` if its year cannot be stored."""
    if not FIRST_YEAR <= year <= LAST_YEAR:
        held = f"{FIRST_YEAR}-{LAST_YEAR}, the years that can be stored"
        raise DateProblem(index, f"has a year outside {held}. Correct or remove it.")


def read_dates(texts: Sequence[str], name: str, options: ReadOptions) -> Dates:
    """Return the day of each text, in a column called `name`. Raises DateProblem."""
    if (decimal := decimal_years(texts)) is not None:
        return _from_decimal_years(decimal, options.start_date)
    spelled = [spelling(text) for text in texts]
    if None in spelled:
        problem = "is not a date. Correct it, or name another column with --time."
        at = spelled.index(None)
        if not texts[at]:
            leave_out = Choice("rows without a date are to be left out", {"exclude": ("",)})
            problem = "is blank. Fill in the date, or leave such rows out with --exclude ''."
            raise DateProblem(at, problem, leave_out)
        raise DateProblem(at, problem)
    if is_week_number(texts[0]):
        name = f"{name} week"
    found = _with_century(_numbered([each for each in spelled if each], name, options), options)
    kinds = {each.kind for each in found}
    pairs_are = _unit_of_pairs(found, texts[0], name, options) if "pair" in kinds else "week"
    units = [{"pair": pairs_are, "either": "day"}.get(each.kind, each.kind) for each in found]
    unit = max(sorted(set(units)), key=units.count)
    day_first = _day_first(found, options.date_order)
    system = options.weeks or _week_system(found, name, texts[0])
    if all(re.search(r"(?i)\d.?s0?[12]$", text) for text in texts):
        raise DateProblem(0, "is a half-year, which is no step that can be stored. Give dates.")
    is_possible = all(FIRST_YEAR <= each.year <= LAST_YEAR and each.unit <= 53 for each in found)
    if set(units) == {"week"} and is_possible and any(each.unit == 0 for each in found):
        return _from_week_zero(found, options.weeks)
    calendar = "iso" if system == "iso" else "cdc"
    # Some publishers count sevens from New Year's Day, which leaves a day or two as week 53.
    long_years = {
        each.year
        for each in found
        if unit == "week" and each.unit == 53 and FIRST_YEAR <= each.year <= LAST_YEAR
    }
    short = [
        {year for year in long_years if Year(year, kind).totalweeks() == 52}
        for kind in ("cdc", "iso")
    ]
    short_years = short[calendar == "iso"] if all(short) else set()
    days = []
    for index, each in enumerate(found):
        if units[index] != unit:
            raise DateProblem(index, f"is not a {unit}, as the other dates are. Correct it.")
        check_year(each.year, index)
        try:
            if unit == "week" and each.unit == 53 and each.year in short_years:
                days.append(Week(each.year, 52, calendar).enddate() + datetime.timedelta(1))
            elif unit == "quarter":
                days.append(datetime.date(each.year, 3 * each.unit - 2, 1))
            elif unit == "week":
                days.append(Week(each.year, each.unit, calendar).enddate())
            elif each.kind == "either" and day_first:
                days.append(datetime.date(each.year, each.day, each.unit))
            else:
                days.append(datetime.date(each.year, each.unit, each.day))
        except ValueError:
            option = {"week": ", or give --weeks", "either": ", or give --date-order"}
            remedy = option.get(unit, option.get(each.kind, ""))
            raise DateProblem(index, f"is not in the calendar. Correct it{remedy}.") from None
    reading = {
        "week": f"{system.upper()} weeks, dated by their last day (--weeks overrides)",
        **{each: f"{each}s" for each in ("month", "quarter", "year")},
        "day": "dates"
        + (f", {'day' if day_first else 'month'} first" if "either" in kinds else ""),
    }[unit]
    if of_two_digits := [each.year for each in found if each.lacks_century]:
        reading += f", in years from {min(of_two_digits)} (--year gives another century)"
    settled = {"weeks": system} if unit == "week" else {}
    settled |= {"date_order": "dmy" if day_first else "mdy"} if "either" in kinds else {}
    frequency = None if unit == "day" else f"{unit}ly"
    doubt = ""
    if not options.start_date and all(
        each and each.kind == "number" and each.day in _LOW_SERIALS for each in spelled
    ):
        doubt = (
            f"{texts[0]} is taken as Excel's number for {days[0]}; for the numbers of R, give "
            "--start-date 1970-01-01, and for Stata's or SAS's, 1960-01-01"
        )
    return Dates(np.array(days, "M8[D]"), frequency, reading, settled, bool(short_years), doubt)


def check_strays(days: Array) -> None:
    """Refuse a few dates that lie years from all the others: they are mistyped."""
    ordered = np.unique(days)
    if ordered.size < 4:
        return
    gaps = np.diff(ordered).astype(int)
    cut = int(gaps.argmax())
    if min(cut + 1, gaps.size - cut) <= 2 and gaps[cut] > max(
        3 * 365, 2 * (gaps.sum() - gaps[cut])
    ):
        stray = ordered[0] if cut + 1 < gaps.size - cut else ordered[-1]
        problem = f"is {gaps[cut] // 365} years from the other dates. Correct or remove it."
        raise DateProblem(int(np.argmax(days == stray)), problem)


def undo_excel_swaps(days: Array) -> Array:
    """Put a header's dates back in order where Excel swapped day and month in some."""
    month = days.astype("M8[M]").astype(int) % 12
    day = (days - days.astype("M8[M]")).astype(int)
    swapped = (days.astype("M8[Y]").astype("M8[M]") + day * MONTH).astype("M8[D]") + month * DAY
    mended = np.where(day < 12, swapped, days)

    def even(dates: Array) -> bool:
        return np.unique(np.diff(dates)).size == 1

    return mended if (day >= 12).any() and not even(days) and even(mended) else days


def on_usual_weekday(days: Array) -> Array:
    """Return dates that are about seven days apart, moved to the weekday that most of them have."""
    weekday = days.astype(int) % 7
    usual = np.bincount(weekday).argmax()
    distinct, place = np.unique(days, return_inverse=True)
    gaps = np.diff(distinct).astype(int)
    if gaps.size and gaps.min() > 4 and np.mean(gaps != 7) <= _MOST_OFF_THE_GRID:
        # Weeks that start afresh each year wander over the weekdays, and each keeps its own step.
        weeks = (distinct.astype(int) - usual + 3) // 7 - np.arange(distinct.size)
        weeks = np.maximum.accumulate(weeks) + np.arange(distinct.size)
        return np.asarray((7 * weeks + usual).astype("M8[D]")[place])
    if np.mean(weekday != usual) > _MOST_OFF_THE_GRID:
        return days
    return np.asarray(days + ((usual - weekday + 3) % 7 - 3) * DAY)
