"""Commands that make a tensor."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import epidask
from epidask.cli import flags
from epidask.places import place


@flags.with_flags(flags.READING, flags.PLACING)
def ingest(
    files: Annotated[
        list[Path],
        Argument(
            metavar="FILE",
            help="CSV, TSV, Excel, Parquet, zip, gzip, NetCDF or zarr; or a folder of Parquet.",
        ),
    ],
    output: Annotated[
        Path | None, Option("--output", "-o", parser=place, metavar="PATH", help="Where to write.")
    ] = None,
    append: Annotated[
        bool,
        Option("--append", help="Add steps, locations and revisions to the tensor at the output."),
    ] = False,
    overwrite: flags.Overwrite = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Show what is understood, and write nothing.")
    ] = False,
    **options: Any,
) -> None:
    """Read surveillance files into a tensor.

    Example: epidask ingest weekly.csv -o tensor.zarr
    """
    if output is None and not dry_run:
        raise epidask.OptionError("Say where to write with -o, or give --dry-run to write nothing.")
    tensor = epidask.ingest(
        files, output, append=append, overwrite=overwrite, dry_run=dry_run, progress=True, **options
    )
    from epidask.cli import summaries

    summaries.tensor(tensor, None if dry_run else output)


def simulate(
    output: flags.Output,
    diseases: Annotated[int, Option(help="Number of diseases.")] = 3,
    locations: Annotated[int, Option(help="Number of locations.")] = 8,
    steps: Annotated[int, Option(help="Number of time steps.")] = 1040,
    frequency: Annotated[str, Option(help="The step, from daily to yearly.")] = "weekly",
    seed: flags.Seed = 0,
    overwrite: flags.Overwrite = False,
) -> None:
    """Make a synthetic tensor with its true parameters.

    Example: epidask simulate -o tensor.zarr --diseases 2 --steps 520
    """
    tensor = epidask.simulate(**locals())
    from epidask.cli import summaries

    summaries.tensor(tensor, output)
