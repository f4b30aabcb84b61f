"""Options that several commands share, declared once."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Inputs = Annotated[
    list[Path], Argument(metavar="INPUT", help="A tensor, or files that `ingest` reads unaided.")
]
Result = Annotated[Path, Argument(help="A store that epidask wrote.")]
Output = Annotated[Path, Option("--output", "-o", help="Where to write.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the epidask store at the output.")]
Seed = Annotated[int, Option(help="Seed of the random numbers.")]

Target = Annotated[str, Option(help="cases, deaths or active.")]
Since = Annotated[str | None, Option(metavar="DATE", help="Use no data before this date.")]
Until = Annotated[str | None, Option(metavar="DATE", help="Use no data after this date.")]
Diseases = Annotated[list[str] | None, Option("--disease", help="Only this disease; repeatable.")]
Locations = Annotated[
    list[str] | None, Option("--location", help="Only this location; repeatable.")
]

Models = Annotated[
    list[str] | None,
    Option(
        "--model",
        help="funnel, epicast, ensemble, finalsize or wave; repeatable. Default: the first two.",
    ),
]
Horizon = Annotated[
    int | None, Option(help="Steps to forecast. Default: 7 days, 4 weeks or 3 months.")
]
Period = Annotated[float | None, Option(help="FUNNEL: the season's period in steps; 0 for none.")]
Scale = Annotated[str, Option(help="FUNNEL: linear, or sqrt to weigh low counts more.")]
Sharing = Annotated[
    bool, Option("--sharing/--no-sharing", help="EpiCast: share regimes between locations.")
]
Population = Annotated[
    float | None, Option(help="finalsize, wave: the population N. Default: fitted.")
]
InfectiousPeriod = Annotated[
    float | None, Option(help="finalsize: the infectious period in steps. Default: fitted.")
]

Workers = Annotated[
    int | None, Option(help="Local workers (default: one a core), or the most for --cluster.")
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="A running Dask scheduler.")]
SchedulerFile = Annotated[Path | None, Option(help="A running Dask scheduler's file.")]
Cluster = Annotated[str | None, Option(metavar="PROFILE", help="slurm, pbs or a profile's path.")]
InAllocation = Annotated[
    bool, Option("--in-allocation", help="Start the --cluster workers inside this batch job.")
]
