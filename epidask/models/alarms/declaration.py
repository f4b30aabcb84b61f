"""The alarms' declaration."""

from epidask.engine.declaration import Cost, Model, Plot, drawn_by
from epidask.model_options import FALSE_ALARM_RATE, WATCH
from epidask.models.alarms import findings, tasks
from epidask.store.schema import DL, D, Variable

_BY_AGE = (*DL, "steps_back")
_LEVELS = "0 baseline, 1 low, 2 moderate, 3 high, 4 very high"
_VARIABLES = (
    Variable("origin", D, "last time judged", kind="date"),
    Variable("step_date", (*D, "steps_back"), "date of each judged step", kind="date"),
    Variable("false_alarm_rate", D, "share of quiet steps that may alarm", "1"),
    Variable("reported", _BY_AGE, "the report that was judged", "count"),
    Variable("expected", _BY_AGE, "what the steps before it led one to expect", "count"),
    Variable("threshold", _BY_AGE, "the highest report that gives no alarm", "count"),
    Variable("excess", _BY_AGE, "the report less what was expected", "count"),
    Variable("p_value", _BY_AGE, "the lowest false-alarm rate at which it would alarm", "1"),
    Variable("alarm", _BY_AGE, "1 or 0; NaN where the step cannot be judged"),
    Variable("intensity", DL, f"the latest step against earlier seasons' peaks: {_LEVELS}"),
    Variable("intensity_threshold", (*DL, "level"), "value above which a level begins", "count"),
    Variable("intensity_total", D, "`intensity` of the total"),
    Variable("intensity_total_threshold", (*D, "level"), "its thresholds", "count"),
)

MODEL = Model(
    "alarms",
    _VARIABLES,
    tasks.tasks,
    tasks.coords,
    {"level": "level of intensity"},
    options=(WATCH, FALSE_ALARM_RATE),
    default=True,
    streaming=True,
    derived=findings.with_false_discovery_rates,
    facts=findings.facts,
    plots=(
        Plot(
            "Reports, thresholds and alarms in the most unusual locations.",
            drawn_by(__package__, "alarms"),
            worth=lambda fit: (fit["alarm"] == 1).any(),
        ),
    ),
    cost=Cost(disease=0.03, series=3e-4),
)
