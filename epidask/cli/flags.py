"""Options that several commands share, declared once."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar

from typer import Argument, Context, Option

from epidask import model_options
from epidask.places import place
from epidask.readers.options import BESIDE_A_RUN

Inputs = Annotated[
    list[Path], Argument(metavar="INPUT", parser=place, help="A tensor, or files of counts.")
]
Result = Annotated[
    Path, Argument(parser=place, metavar="RESULT", help="A store that epidask wrote.")
]
Output = Annotated[
    Path, Option("--output", "-o", parser=place, metavar="PATH", help="Where to write.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the epidask store at the output.")]
Seed = Annotated[int, Option(help="Seed of the random numbers.")]

Until = Annotated[str | None, Option(metavar="DATE", help="Use no data after this date.")]
Where = Annotated[
    list[str] | None,
    Option(metavar="COLUMN=VALUE", help="Keep only these rows; repeatable."),
]
Workers = Annotated[
    int | None, Option(help="Local workers (default: one a core), or the most for --cluster.")
]
_Text = str | None
_Texts = list[str] | None
Command = TypeVar("Command", bound=Callable[..., None])


def _flag(kind: Any, default: Any, text: str, *names: str, **settings: Any) -> tuple[Any, Any]:
    return Annotated[kind, Option(*names, help=text, **settings)], default


def _of_models(options: Sequence[model_options.Option]) -> dict[str, tuple[Any, Any]]:
    """Return the flags of the models' options."""
    found = {}
    for each in options:
        word = each.name.replace("_", "-")
        name = f"--{word}/--no-{word}" if each.default is True else f"--{word}"
        found[each.name] = (
            _flag(_Texts, None, f"{each.help} Repeatable.", name, metavar=each.repeated_as)
            if each.repeated_as
            else _flag(each.kind, each.default, each.help, name)
        )
    return found


def with_flags(*groups: Mapping[str, tuple[Any, Any]]) -> Callable[[Command], Command]:
    """Give a command these flags, which it receives as its `**options`."""

    def decorate(command: Command) -> Command:
        own = list(inspect.signature(command).parameters.values())[:-1]
        shared = [
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, annotation=kind, default=default
            )
            for group in groups
            for name, (kind, default) in group.items()
        ]
        command.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
        command.__annotations__ = {each.name: each.annotation for each in (*own, *shared)}
        return command

    return decorate


def given(context: Context, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that were typed, which a file of settings must not override."""
    sources = {name: context.get_parameter_source(name) for name in options}
    return {
        name: options[name]
        for name, source in sources.items()
        if source and source.name != "DEFAULT"
    }


FORECASTING = {
    "target": _flag(str, "cases", "cases, deaths or active."),
    "horizon": _flag(int | None, None, "Steps to forecast. Default: 7 days, 4 weeks or 3 months."),
    "diseases": _flag(_Texts, None, "Only this disease; repeatable.", "--disease"),
    "locations": _flag(_Texts, None, "Only this location; repeatable.", "--location"),
    "lead": _flag(
        _Texts,
        None,
        "A variable, disease or covariate that runs ahead of the target; repeatable. "
        "Default: cases, for deaths.",
        metavar="NAME",
    ),
    "seed": (Seed, 0),
    **_of_models(model_options.OF_FORECASTS),
    "set_aside": _flag(int, 0, "Forecast as if the latest N steps were not yet reported."),
    "config": _flag(
        Path | None, None, "A TOML file of settings. A flag wins over it.", metavar="FILE"
    ),
    "overwrite": (Overwrite, False),
}
FITTING = {
    "models": _flag(
        _Texts,
        None,
        "funnel, epicast, ensemble, nowcast, alarms, finalsize, wave, seir or a model's FILE.toml; "
        "repeatable. Default: those of the first five that suit.",
        "--model",
    ),
    "since": _flag(_Text, None, "Use no data before this date.", metavar="DATE"),
    "until": (Until, None),
    **_of_models([each for each in model_options.ALL if each not in model_options.OF_FORECASTS]),
}
PLACING = {
    "workers": (Workers, None),
    "scheduler": _flag(_Text, None, "A running Dask scheduler.", metavar="ADDRESS"),
    "scheduler_file": _flag(Path | None, None, "A running Dask scheduler's file."),
    "cluster": _flag(_Text, None, "slurm, pbs or a profile's path.", metavar="PROFILE"),
}
READING = {
    "time": _flag(_Text, None, "The column of dates, or two as YEAR,WEEK."),
    "location": _flag(_Text, None, "The column of locations, or two as A,B to keep both apart."),
    "disease": _flag(_Text, None, "The column of diseases."),
    "by": _flag(
        _Texts,
        None,
        "Keep this column, such as age, as a further dimension; repeatable.",
        metavar="COLUMN",
    ),
    "value": _flag(_Text, None, "The column of cases."),
    "deaths": _flag(_Text, None, "The column of deaths."),
    "recovered": _flag(_Text, None, "The column of recoveries."),
    "population": _flag(
        _Text, None, "The column of populations, or a table of locations and theirs."
    ),
    "covariate": _flag(
        _Texts,
        None,
        "Keep this column beside the cases; repeatable. births, population, vaccination, lat and "
        "lon are kept unasked.",
        metavar="COLUMN",
    ),
    "covariates": _flag(
        _Texts,
        None,
        "A further table, by location, by date or by both; repeatable.",
        metavar="FILE",
    ),
    "measure": _flag(_Text, None, "count, rate, percent or level. Default: detected."),
    "denominator": _flag(
        _Text, None, "The column of tests, visits or people behind a percentage or a rate."
    ),
    "report_time": _flag(_Text, None, "The column of the dates on which rows became known."),
    "complete_until": _flag(_Text, None, "The last day that a line list covers.", metavar="DATE"),
    "where": (Where, None),
    "count_rows": _flag(bool, False, "A line list: each row is one case.", "--count-rows"),
    "wide": _flag(_Text, None, "Each column of counts is a: location or disease."),
    "disease_name": _flag(
        _Text, None, "The disease, without a column for it; {file} is the file's name."
    ),
    "location_name": _flag(_Text, None, "The location, likewise."),
    "cumulative": _flag(
        bool | None,
        None,
        "The kind of counts. Default: detected.",
        "--cumulative/--no-cumulative",
        show_default=False,
    ),
    "year_to_date": _flag(bool, False, "Counts run from the start of each year.", "--year-to-date"),
    "date_order": _flag(_Text, None, "dmy or mdy, for dates like 01/02/2020."),
    "weeks": _flag(_Text, None, "mmwr or iso."),
    "year": _flag(int | None, None, "The year of bare week or month numbers."),
    "start_date": _flag(
        _Text, None, "Day 0 of day numbers, or the date of a file without dates.", metavar="DATE"
    ),
    "frequency": _flag(
        _Text,
        None,
        "daily, weekly, two-weekly, monthly, quarterly or yearly; daily counts are summed to it.",
    ),
    "duplicates": _flag(_Text, None, "For repeated keys: sum, first or last."),
    "exclude": _flag(_Texts, None, "Leave out this location or disease; repeatable."),
    "totals": _flag(_Texts, None, "This label is a total of others; repeatable.", "--total"),
    "keep_totals": _flag(
        bool, False, "Keep locations and diseases that sum others.", "--keep-totals"
    ),
    "missing": _flag(_Texts, None, "A cell that means not reported; repeatable."),
    "zero": _flag(_Texts, None, "A cell that means 0 ('' for blank); repeatable."),
    "decimal": _flag(_Text, None, "The decimal mark: . or ,"),
    "encoding": _flag(_Text, None, "The text's encoding, such as cp1251."),
    "sheet": _flag(_Text, None, "The workbook's sheet."),
}
READING_BESIDE_A_RUN = {BESIDE_A_RUN.get(name, name): each for name, each in READING.items()}
