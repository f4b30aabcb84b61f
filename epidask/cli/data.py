"""Commands that make a tensor."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import epidask
from epidask.cli import flags

_Text = str | None
_Texts = list[str] | None


def ingest(
    files: Annotated[
        list[Path],
        Argument(metavar="FILE", help="CSV, TSV, Excel, Parquet, zip, gzip, NetCDF or zarr."),
    ],
    output: flags.Output,
    append: Annotated[
        bool,
        Option("--append", help="Add steps, locations and revisions to the tensor at the output."),
    ] = False,
    overwrite: flags.Overwrite = False,
    time: Annotated[_Text, Option(help="The column of dates, or two as YEAR,WEEK.")] = None,
    location: Annotated[_Text, Option(help="The column of locations.")] = None,
    disease: Annotated[_Text, Option(help="The column of diseases.")] = None,
    value: Annotated[_Text, Option(help="The column of cases.")] = None,
    deaths: Annotated[_Text, Option(help="The column of deaths.")] = None,
    recovered: Annotated[_Text, Option(help="The column of recoveries.")] = None,
    wide: Annotated[_Text, Option(help="Each column of counts is a: location or disease.")] = None,
    disease_name: Annotated[
        _Text, Option(help="The disease, without a column for it; {file} is the file's name.")
    ] = None,
    location_name: Annotated[_Text, Option(help="The location, likewise.")] = None,
    cumulative: Annotated[
        bool | None,
        Option(
            "--cumulative/--no-cumulative",
            help="The kind of counts. Default: detected.",
            show_default=False,
        ),
    ] = None,
    year_to_date: Annotated[
        bool, Option("--year-to-date", help="Counts run from the start of each year.")
    ] = False,
    date_order: Annotated[_Text, Option(help="dmy or mdy, for dates like 01/02/2020.")] = None,
    weeks: Annotated[_Text, Option(help="mmwr or iso.")] = None,
    year: Annotated[int | None, Option(help="The year of bare week or month numbers.")] = None,
    start_date: Annotated[
        _Text,
        Option(metavar="DATE", help="Day 0 of day numbers, or the date of a file without dates."),
    ] = None,
    frequency: Annotated[
        _Text, Option(help="daily, weekly or monthly; daily counts are summed to it.")
    ] = None,
    duplicates: Annotated[_Text, Option(help="For repeated keys: sum, first or last.")] = None,
    exclude: Annotated[
        _Texts, Option(help="Leave out this location or disease; repeatable.")
    ] = None,
    keep_totals: Annotated[
        bool, Option("--keep-totals", help="Keep locations and diseases that sum others.")
    ] = False,
    missing: Annotated[_Texts, Option(help="A cell that means not reported; repeatable.")] = None,
    zero: Annotated[_Texts, Option(help="A cell that means 0 ('' for blank); repeatable.")] = None,
    decimal: Annotated[_Text, Option(help="The decimal mark: . or ,")] = None,
    encoding: Annotated[_Text, Option(help="The text's encoding, such as cp1251.")] = None,
    sheet: Annotated[_Text, Option(help="The workbook's sheet.")] = None,
) -> None:
    """Read surveillance files into a tensor.

    Example: epidask ingest weekly.csv -o tensor.zarr
    """
    tensor = epidask.ingest(**locals())
    from epidask.cli import summaries

    summaries.tensor(tensor, output)


def simulate(
    output: flags.Output,
    diseases: Annotated[int, Option(help="Number of diseases.")] = 3,
    locations: Annotated[int, Option(help="Number of locations.")] = 8,
    steps: Annotated[int, Option(help="Number of time steps.")] = 1040,
    frequency: Annotated[str, Option(help="daily, weekly or monthly.")] = "weekly",
    seed: flags.Seed = 0,
    overwrite: flags.Overwrite = False,
) -> None:
    """Make a synthetic tensor with its true parameters.

    Example: epidask simulate -o tensor.zarr --diseases 2 --steps 520
    """
    tensor = epidask.simulate(**locals())
    from epidask.cli import summaries

    summaries.tensor(tensor, output)
