"""Commands that read a result."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import epidask
from epidask.cli import flags


def status(
    result: flags.Result,
    as_json: Annotated[bool, Option("--json", help="Print all of it as JSON.")] = False,
) -> None:
    """Show done, pending, skipped and failed work.

    Example: epidask status fit.zarr --json
    """
    from epidask.cli.status import show

    state = epidask.status(result)
    if as_json:
        print(json.dumps(state, indent=1))
    else:
        show(state, result)


def collect(
    result: flags.Result,
    output: flags.Output,
    format: Annotated[
        str | None,
        Option(help="netcdf, parquet, csv or hubverse. Default: by the output's suffix."),
    ] = None,
    models: Annotated[
        list[str] | None, Option("--model", help="Only this model; repeatable.")
    ] = None,
    variables: Annotated[
        list[str] | None, Option("--variable", help="Only this variable; repeatable.")
    ] = None,
    hub_target: Annotated[
        list[str] | None, Option(help="The hub's name for the target; repeatable.")
    ] = None,
    hub_tasks: Annotated[
        Path | None, Option(help="The hub's tasks.json, to hold the rows to.")
    ] = None,
    append: Annotated[
        bool, Option("--append", help="Keep the other targets that a hub file already has.")
    ] = False,
) -> None:
    """Write parameters and forecasts as NetCDF, Parquet, CSV or hubverse files.

    Example: epidask collect fit.zarr -o parameters.nc
    """
    print(f"Wrote {epidask.collect(**locals())}")


def report(
    results: Annotated[list[Path], Argument(metavar="RESULT", help="Fits, backtests or groups.")],
    output: flags.Output,
) -> None:
    """Write one HTML page of findings and plots that works offline.

    Example: epidask report fit.zarr -o report.html
    """
    print(f"Wrote {epidask.report(results, output)}")


def group(
    source: Annotated[Path, Argument(metavar="INPUT", help="A table of indicators, or a fit.")],
    output: flags.Output,
    clusters: Annotated[
        int | None, Option(help="Number of clusters. Default: by the Xie-Beni index.")
    ] = None,
    standardise: Annotated[
        bool | None,
        Option(
            "--standardise/--no-standardise",
            help="Default: only a fit's features.",
            show_default=False,
        ),
    ] = None,
    features: Annotated[
        list[str] | None, Option("--feature", help="Only this feature; repeatable.")
    ] = None,
    location: Annotated[str | None, Option(help="The table's column of names.")] = None,
    where: flags.Where = None,
    fuzziness: Annotated[
        float | None,
        Option(help="The exponent m. Default: 2, or less for a fit with many features."),
    ] = None,
    starts: Annotated[int, Option(help="Random starts.")] = 10,
    seed: flags.Seed = 0,
    overwrite: flags.Overwrite = False,
) -> None:
    """Group locations by fuzzy c-means.

    Example: epidask group fit.zarr -o groups.zarr --clusters 3
    """
    groups = epidask.group(**locals())
    from epidask.cli import summaries

    summaries.groups(groups, output)
