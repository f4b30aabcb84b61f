"""What publishers call their columns. Names are compared as lower-case words."""

import functools
import re
import unicodedata


@functools.lru_cache(maxsize=2**16)
def words(name: str) -> tuple[str, ...]:
    """Return a name's words without accents, such as ('province', 'state', '2') for
    'ProvinceState_2'.
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", spaced))
    return tuple(re.findall(r"[^\W_]+|%", unicodedata.normalize("NFC", plain).casefold()))


def key(name: str) -> str:
    return "".join(words(name))


def identity(label: str) -> str:
    """Return a label less its case, letter width, and any final stop or footnote mark."""
    return unicodedata.normalize("NFKC", label).casefold().rstrip(".*†‡§¶ ") or label


_OFFICIAL_STYLE = re.compile(r"^(the )?((commonwealth|republic|territory|kingdom) of (the )?)?")


def plain_name(place: str) -> str:
    """Return a place's name without its stops and official style, as 'outer isles'."""
    return _OFFICIAL_STYLE.sub("", re.sub(r"(?<=\b[^\W\d])\.", "", identity(place)))


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


DATE = _set("date time datum data fecha daterep 日付 年月日 timestamp period")
YEAR = _set("year yr jahr ano anno annee 年 mmwryear epiyear isoyear meldejahr")
WEEK = _set(
    "week wk woche kw semana semaine settimana 週 epiweek mmwrweek isoweek yearweek meldewoche"
)
STARTS = _set("start starting begin beginning commencing ini inicio debut")
ENDS = _set("end ending ended fim fin")
MONTH = _set("month mon mth monat mes mese mois 月 yearmonth")
DAY = _set("day days tag dia giorno jour 日 t")

# Coarsest first: finer places are summed within the one chosen.
PLACES = (
    _set("location locationname locationcode"),
    _set("country countries nation entity pais pays land adm 国"),
    _set("state bundesland estado jurisdiction admin1 prefecture 都道府県 canton prname"),
    _set(
        "region regione province provincia area territory departement departamento geography "
        "geo geovalue"
    ),
    _set(
        "county district landkreis kreis admin2 city town municipality municipio place loc site "
        "市区町村"
    ),
)
ALL_PLACES = frozenset().union(*PLACES)
GRID = _set("lat lon latitude longitude x y rlat rlon easting northing")
LEVELS = _set("type level tier granularity resolution res ebene niveau nivel maille")
CODES = _set("code codice id uid iso iso2 iso3 fips geoid nuts key")
AGES = _set("age agegroup ages altersgruppe alter edad idade 年齢")
STRATA = AGES | _set("sex gender ethnicity race geschlecht fips 性別")
POPULATION = _set("population pop popdata einwohner poblacion populacao 人口")
PERSONS = _set("case patient person onset caso fall")
RATES = _set("% rate rates percent percentage pct prop proportion ratio share positivity per100k")
UNKNOWN = _set("unknown unassigned unallocated unspecified pending unbekannt desconocido")
REMARKS = _set("note notes comment comments remark remarks source status flag unit type")
DISEASE = _set(
    "disease diseases condition pathogen illness infection diagnosis virus krankheit maladie "
    "enfermedad malattia 疾病 疾患 疾病名 感染症"
)
DISEASE_NAMES = _set(
    "measles mumps rubella pertussis polio influenza flu covid covid19 rsv dengue malaria cholera "
    "hepatitis diphtheria smallpox varicella chickenpox tuberculosis typhoid lyme gonorrhea "
    "syphilis zika ebola mpox norovirus salmonellosis"
)
OUTCOMES = {
    "deaths": _set(
        "deaths death dead died fatalities deceased deceduti deces todesfalle todesfaelle "
        "muertes obitos "
        "fallecidos 死亡者数 死者数 死亡"
    ),
    "recovered": _set("recovered recoveries recovery guariti genesen recuperados gueris 回復者数"),
    "cases": _set(
        "cases case confirmed confirmados casi casos cas falle faelle fallzahl infections infected "
        "positive positives "
        "admissions detections notifications reported 報告 報告数 感染者数 陽性者数 患者数"
    ),
}
# What is often tabled beside cases, and names no place.
QUANTITIES = DISEASE | _set(
    "hosp hospital hospitalised hospitalized hospitalisations hospitalizations icu ventilated "
    "ventilator beds patients visits providers tests tested specimens negative doses vaccinated "
    "suspected probable susceptible exposed infectious active ili temperature temp humidity rain "
    "rainfall"
)
GENERIC_COUNT = _set("value values count counts n number num total anzahl incidence observation")
CUMULATIVE = _set(
    "cumulative cum cumul total totale totals gesamt acumulado acumulados kumuliert 累計 累積"
)
NEW = _set("new daily weekly monthly incident nuovi nuevos novos neu neue nouveaux 新規")
FILLER = _set("of number no num count s the")
NOT_COUNTS = _set(
    "% rate rates per percent percentage pct ratio smoothed avg average mean median lat latitude "
    "long lon lng longitude population pop popdata code codice id uid iso iso2 iso3 fips index "
    "unnamed flag 定当"
)
SEXES = _set("m f w male female males females men women männlich weiblich 男 女")
# A column of such a name says where a case came from, or what kind of place a row is of.
NOT_WHERE = LEVELS | DISEASE | _set("birth origin exposure travel acquisition")
VINTAGE = _set("asof asofdate issue issuedate issued vintage version release releasedate")
TOTALS = _set(
    "total totals totale all overall sum grandtotal subtotal world worldwide global national "
    "nationwide gesamt insgesamt summe todos alllocations allregions allstates allages "
    "alldiseases bothsexes both 総数 全国 合計 計 総計"
)
# Totals only where the figures agree: in a table of countries these are locations.
NATIONS = _set("us usa unitedstates japan germany deutschland france italy italia uk canada")
MISSING = _set(r"na n/a n.a. nan null none nil \n x - -- – — . .. ... … ? #n/a nr nd missing <na>")

_OUTCOME_WORDS = frozenset().union(*OUTCOMES.values())
_QUALIFIERS = _OUTCOME_WORDS | CUMULATIVE | NEW | FILLER


def has(name: str, vocabulary: frozenset[str]) -> bool:
    whole = key(name)
    return not vocabulary.isdisjoint((whole, whole.removesuffix("name"), *words(name)))


@functools.lru_cache(maxsize=2**16)
def outcome_of(name: str) -> str | None:
    """Return 'cases', 'deaths' or 'recovered', where the name says so and is not that of a rate."""
    if has(name, NOT_COUNTS):
        return None
    for outcome, vocabulary in OUTCOMES.items():
        joined = (prefix + word for prefix in ("new", "total", "cum", "num") for word in vocabulary)
        if has(name, vocabulary) or key(name) in joined:
            return outcome
    return None


def label_in(name: str) -> str:
    """Return a count column's name without its words for counts, such as 'Mali' for
    'Cases_Mali'.
    """
    parts = re.split(r"([\s_.:/-]+)", name)
    kept = [i for i in range(0, len(parts), 2) if not _QUALIFIERS.issuperset(words(parts[i]))]
    return "".join(parts[kept[0] : kept[-1] + 1]).strip(" ,") if kept else ""


def counts_hint(name: str) -> str | None:
    """Return 'new' or 'cumulative', where a count column's name says so."""
    if has(name, NEW):
        return "new"
    return "cumulative" if has(name, CUMULATIVE) else None


def is_outcome(label: str) -> bool:
    """Return whether a cell says what its row counts, as 'Confirmed' or 'deaths' do."""
    return outcome_of(label) is not None and not label_in(label)


def outcome_in_file_name(name: str) -> str:
    return next((outcome for outcome in OUTCOMES if has(name, OUTCOMES[outcome])), "cases")


def is_not_count(name: str) -> bool:
    """Return whether a wide table's column holds no counts, where 'ID' is Idaho and 'Long Island'
    no longitude.
    """
    if name == "ID":
        return False
    return NOT_COUNTS.issuperset(words(name)) or has(name, NOT_COUNTS - {"long", "lat", "per"})


def is_part(name: str, numeric: bool) -> bool:
    """Return whether a column's name is that of a part, such as an age or a sex.

    A column of numbers splits a count only under a bare name: 'age', but not 'AGE 0-4'.
    """
    if numeric:
        return any(key(name) in each for each in (STRATA, *PLACES))
    return len(words(name)) <= 3 and not has(name, REMARKS - {"type"})


def is_total(label: str) -> bool:
    """Return whether a label is like 'Total', 'ALL' or 'Total (all regions)', as 'All Saints' is
    not.
    """
    return key(label) in TOTALS or bool({"total", "totals"} & set(words(label)))


def is_whole(label: str) -> bool:
    """Return whether a label names a total of everything, as 'Total North' does not."""
    return key(label) in TOTALS | NATIONS


def is_unknown(label: str) -> bool:
    return has(label, UNKNOWN)


def is_rate(label: str) -> bool:
    return has(label, RATES) or "per" in words(label)


def is_other_quantity(label: str) -> bool:
    """Return whether a cell says that its row holds something other than a count of cases."""
    return is_rate(label) or has(label, POPULATION | _set("tests tested specimens denominator"))


def names_weeks(name: str) -> bool:
    """Return whether a name is like 'week' or 'weekofyear', as 'weekly' and 'weekday' are not."""
    return has(name, WEEK) or bool(re.search("week(?!ly|day)|woche(?!ntag)|seman", key(name)))


def names_populations(name: str) -> bool:
    return bool(words(name)) and re.sub(r"\d+", "", key(name)).removeprefix("total") in POPULATION
