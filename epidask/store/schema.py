"""The stored variables that belong to no one model. Each model declares its own in its folder."""

from dataclasses import dataclass
from typing import Literal

FORMAT = 1
_LEAST_BATCH = 64
_LARGEST_BATCH = 1280
_USUAL_BATCHES = 24
_SERIES_TOGETHER = 2048
OUTCOMES = ("cases", "deaths", "recovered")
DENOMINATOR = "denominator"
SERIES = (*OUTCOMES, DENOMINATOR)
"""The variables of a tensor that are by disease, location and time."""
ROOT = ""
COVARIATES = "covariates"
"""The group of the covariates, on the tensor's own time axis."""
OUTSIDE = f"{COVARIATES}/outside"
"""The group of their values before and after that axis. A DataTree's groups must share `time`."""
OUTSIDE_TIME = "outside_time"
RECORD_WIDTH = 1000
OWN_ATTRIBUTES = (
    "epidask_format", "epidask_kind", "epidask_version", "options", "seed", "inputs",
    "input_options", "frequency", "vintages", "total_label", "doubts", "source_files",
    "fingerprint", "updates", "notes", "columns", "left_out", "reading", "coordinates", "command",
    "versions", "job_id", "sittings", "covariates", "copying",
)  # fmt: skip
"""Those of a store's root. Any other is the user's."""
STATES = ("pending", "done", "skipped", "failed")


def batch_size(locations: int) -> int:
    """Return the locations in one chunk, and so in one task.

    It never depends on the number of workers.

    It grows with the locations, as clusters limit the number of files, up to a size that is
    still small in memory.
    """
    return min(_LEAST_BATCH * -(-locations // (_LEAST_BATCH * _USUAL_BATCHES)), _LARGEST_BATCH)


def diseases_together(locations: int) -> int:
    """Return the number of diseases in one chunk of a small variable."""
    return max(_SERIES_TOGETHER // locations, 1)


def text_width(texts: int) -> int:
    """Return the characters that each of so many free texts, such as notes, may have.

    Text is stored at a fixed width, as xarray can neither plot nor chunk NumPy's `StringDType`.
    """
    return min(max(2**22 // texts, 200), 1000)


@dataclass(frozen=True)
class Variable:
    """Unwritten numbers read as NaN, dates as NaT, text as `fill`."""

    name: str
    dims: tuple[str, ...]
    long_name: str
    units: str = ""
    kind: Literal["number", "date", "text"] = "number"
    fill: str = ""
    width: int | None = None
    """The most characters of a text. By default `text_width` says."""


D = ("disease",)
DL = ("disease", "location")
DLT = (*DL, "time")
RATE = "1/step"

COORDINATES = {
    "disease": "disease",
    "location": "location, as the source names it",
    "time": "day, last day of a week or fortnight, or first day of a longer step",
    OUTSIDE_TIME: "step before or after the tensor's own time axis",
    "task": "unit of work",
    "horizon": "steps after the origin",
    "steps_back": "steps before the origin; 0 is the origin's own",
    "quantile": "probability level",
    "revision": "change of a reported value",
    "field": "part of a revision",
    "model": "forecaster",
    "origin": "last date that a forecast saw",
    "score": "measure of forecast quality",
    "stage": "part of the outbreak",
    "cluster": "fuzzy cluster",
    "feature": "indicator",
    "n_clusters": "number of clusters tried",
}

TENSOR = (
    *(
        Variable(
            name, DLT, f"{name} as reported; the attribute `counts` says new or cumulative", "count"
        )
        for name in OUTCOMES
    ),
    Variable(
        DENOMINATOR, DLT, "the tests, visits or people behind a percentage or a rate", "count"
    ),
)

REVISION_FIELDS = ("measure", "time", "until", "value")
"""The count of an outcome at a time was `value`, until the vintage whose newest date is `until`."""
EXTRAS = (
    Variable("population", ("location",), "people in the location, where known", "count"),
    Variable(
        "location_name", ("location",), "the name that goes with a location's code", kind="text"
    ),
    Variable("is_total", ("location",), "1 for a kept total, which is never added to the others"),
    Variable("disease_is_total", D, "1 for a disease that is the sum of others"),
    Variable("revisions", (*DL, "revision", "field"), "internal: the values that were replaced"),
)
"""What a tensor may hold beside its counts."""
OF_TENSOR = (*SERIES, *(each.name for each in EXTRAS))

PROGRESS = (
    Variable(
        "status", DL, "pending, done, skipped or failed", kind="text", fill="pending", width=7
    ),
    Variable("note", DL, "why a series was skipped or failed, or a warning on it", kind="text"),
    Variable(
        "task_record",
        ("task",),
        "internal: what each finished task wrote",
        kind="text",
        width=RECORD_WIDTH,
    ),
)

FORECAST = (
    Variable("origin", D, "last time used", kind="date"),
    Variable("target_date", (*D, "horizon"), "date that each forecast is for", kind="date"),
    Variable("forecast", (*DL, "horizon"), "forecast of the target (median)", "count"),
    Variable(
        "forecast_quantiles", (*DL, "horizon", "quantile"), "quantiles of the forecast", "count"
    ),
)
SCREENED = (
    Variable("fallback", DL, "1 where the forecast only goes by the latest level"),
    Variable(
        "screened",
        DLT,
        "latest new counts as they are taken, with late reports allowed for",
        "count",
    ),
    Variable(
        "screening",
        DLT,
        "code of what was changed or doubted at each of those steps; 0 for nothing",
    ),
)
TOTAL = (
    Variable(
        "forecast_total",
        (*D, "horizon"),
        "forecast of the total (median): a sum of counts, or else the source's own or a weighted "
        "mean",
        "count",
    ),
    Variable(
        "forecast_total_quantiles",
        (*D, "horizon", "quantile"),
        "its quantiles, allowing for locations that move together",
        "count",
    ),
)

_TRIAL = (*DL, "origin", "horizon")
BACKTEST = (
    Variable("forecast", ("model", *_TRIAL), "forecast of the target (median)", "count"),
    Variable(
        "forecast_quantiles", ("model", *_TRIAL, "quantile"), "quantiles of the forecast", "count"
    ),
    Variable(
        "fallback", ("model", *DL, "origin"), "1 where the forecast only goes by the latest level"
    ),
    Variable("target_date", ("origin", "horizon"), "date that each forecast is for", kind="date"),
    Variable("observed", _TRIAL, "what was then reported", "count"),
    Variable("mae", ("model", *DL, "horizon"), "mean absolute error", "count"),
    Variable("rmse", ("model", *DL, "horizon"), "root mean square error", "count"),
    Variable("wis", ("model", *DL, "horizon"), "mean weighted interval score", "count"),
    Variable(
        "coverage_50", ("model", *DL, "horizon"), "share of outcomes in the 50% interval", "1"
    ),
    Variable(
        "coverage_90", ("model", *DL, "horizon"), "share of outcomes in the 90% interval", "1"
    ),
    Variable("n_scored", (*DL, "horizon"), "number of origins scored, the same for every model"),
    Variable(
        "stage_scores",
        ("model", *DL, "horizon", "stage", "score"),
        "the scores in the two months before and after the location's peak",
    ),
)

_NOWCAST_TRIAL = (*DL, "origin", "steps_back")
_BY_AGE = (*DL, "steps_back")
NOWCAST_BACKTEST = (
    Variable(
        "nowcast", _NOWCAST_TRIAL, "what each recent step was expected to come to (median)", "count"
    ),
    Variable("nowcast_quantiles", (*_NOWCAST_TRIAL, "quantile"), "its quantiles", "count"),
    Variable("nowcast_reported", _NOWCAST_TRIAL, "what had been reported at the origin", "count"),
    Variable(
        "nowcast_observed", _NOWCAST_TRIAL, "what it has come to, once it is settled", "count"
    ),
    Variable("nowcast_mae", _BY_AGE, "mean absolute error of the nowcast", "count"),
    Variable("nowcast_wis", _BY_AGE, "its mean weighted interval score", "count"),
    Variable("nowcast_coverage_90", _BY_AGE, "share of outcomes in its 90% interval", "1"),
    Variable("reported_mae", _BY_AGE, "mean absolute error of the reports as they stood", "count"),
)

GROUPING = (
    Variable(
        "membership", ("location", "cluster"), "degree to which a location is in a cluster", "1"
    ),
    Variable("centres", ("cluster", "feature"), "centre of a cluster, in the features' own units"),
    Variable("features", ("location", "feature"), "the values that were clustered"),
    Variable("objective", ("n_clusters",), "least objective J found"),
    Variable(
        "xie_beni", ("n_clusters",), "Xie-Beni index; the lowest picks the number of clusters"
    ),
)
