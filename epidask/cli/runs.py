"""Commands that run models. Their parameters are named as in the API, and passed on whole."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Exit, Option

import epidask
from epidask.cli import flags
from epidask.runtime import warm


def _is_local(options: dict[str, Any]) -> bool:
    return not any(options.get(name) for name in ("scheduler", "scheduler_file", "cluster"))


def _warm_up(inputs: list[Path], options: dict[str, Any]) -> None:
    if _is_local(options) and (options.get("workers") or warm.look_large(inputs)):
        warm.warm_up("epidask.cli.preload")


def _finish(result: Any, path: Path) -> None:
    from epidask.cli import summaries

    if summaries.result(result, path):
        raise Exit(1)


@flags.with_flags(flags.FITTING, flags.FORECASTING, flags.PLACING, flags.READING_BESIDE_A_RUN)
def fit(
    context: Context,
    inputs: flags.Inputs,
    output: flags.Output,
    in_allocation: Annotated[
        bool, Option("--in-allocation", help="Start the --cluster workers inside this batch job.")
    ] = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Say what the run would take, and write nothing.")
    ] = False,
    **options: Any,
) -> None:
    """Fit models to a tensor. Run it again to resume.

    Example: epidask fit ProjectTycho_Level1_v1.0.0.zip -o tycho.zarr
    """
    options = flags.given(context, options | {"in_allocation": in_allocation})
    if dry_run:
        from epidask.jobs.estimate import in_words

        print(in_words(epidask.fit(inputs, output, dry_run=True, **options)))
        return
    _warm_up(inputs, options)
    from epidask.runtime import compiling

    # FUNNEL takes longest to compile, so that begins while the libraries are still loading.
    has_funnel = _is_local(options) and "funnel" in (options.get("models") or ["funnel"])
    with compiling.ahead(["epidask.models.funnel.method.example"] if has_funnel else []):
        result = epidask.fit(inputs, output, progress=True, **options)
    _finish(result, output)


@flags.with_flags(flags.PLACING)
def update(
    result: flags.Result,
    inputs: Annotated[
        list[Path] | None,
        Argument(metavar="INPUT", help="Default: what the fit was made from."),
    ] = None,
    until: flags.Until = None,
    **options: Any,
) -> None:
    """Carry the forecasts on over steps appended to the tensor.

    Example: epidask update fit.zarr
    """
    _warm_up([result], options)
    _finish(epidask.update(result, inputs or None, until=until, progress=True, **options), result)


@flags.with_flags(flags.FORECASTING, flags.PLACING, flags.READING_BESIDE_A_RUN)
def backtest(
    context: Context,
    inputs: flags.Inputs,
    output: flags.Output,
    models: Annotated[
        list[str] | None,
        Option(
            "--model",
            help="epicast, ensemble or one of its members, funnel, naive, drift, seasonal_naive, "
            "sir, nowcast, seir, a model's FILE.toml, or an installed forecaster; repeatable. "
            "Default: epicast and the four baselines.",
        ),
    ] = None,
    start: Annotated[
        str | None, Option(metavar="DATE", help="The first origin. Default: up to 60 origins.")
    ] = None,
    end: Annotated[
        str | None,
        Option(metavar="DATE", help="The last origin. Default: the last with all its outcomes."),
    ] = None,
    every: Annotated[int, Option(help="Steps between origins.")] = 1,
    final_values: Annotated[
        bool,
        Option(
            "--final-values", help="Use the latest values at every origin, not those known then."
        ),
    ] = False,
    **options: Any,
) -> None:
    """Forecast from past origins and score the forecasts.

    Example: epidask backtest tensor.zarr -o backtest.zarr --start 2020-03-15 --every 2
    """
    options |= {
        "models": models,
        "start": start,
        "end": end,
        "every": every,
        "final_values": final_values,
    }
    _warm_up(inputs, options)
    _finish(
        epidask.backtest(inputs, output, progress=True, **flags.given(context, options)), output
    )


@flags.with_flags(flags.FITTING, flags.FORECASTING, flags.READING_BESIDE_A_RUN)
def submit(
    context: Context,
    inputs: flags.Inputs,
    output: flags.Output,
    cluster: Annotated[
        str | None, Option(metavar="PROFILE", help="slurm, pbs or a profile's path.")
    ] = None,
    workers: flags.Workers = None,
    nodes: Annotated[
        int | None, Option(help="Run scheduler and workers in one allocation of this many nodes.")
    ] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Print the job script, and what it would take.")
    ] = False,
    **options: Any,
) -> None:
    """Submit a fit as a detached batch job, and print the job's id.

    Example: epidask submit tensor.zarr -o fit.zarr --cluster slurm.yaml
    """
    options |= {"cluster": cluster, "workers": workers, "nodes": nodes, "dry_run": dry_run}
    print(epidask.submit(inputs, output, **flags.given(context, options)).rstrip("\n"))
    if not dry_run:
        print(f"Follow it with `epidask status {output}`.", file=sys.stderr)


def profile(
    system: Annotated[str, Argument(help="slurm or pbs.")],
    output: Annotated[
        Path | None, Option("--output", "-o", help="Where to write. Default: stdout.")
    ] = None,
) -> None:
    """Write out a cluster profile to edit.

    Example: epidask profile slurm -o slurm.yaml
    """
    from epidask.runtime.profiles import built_in

    _write_out(built_in(system).read_text(), output)


def model(
    name: Annotated[str, Argument(help="seir.")],
    output: Annotated[
        Path | None, Option("--output", "-o", help="Where to write. Default: stdout.")
    ] = None,
) -> None:
    """Write out a shipped compartmental model's file to edit.

    Example: epidask model seir -o mine.toml
    """
    from epidask.engine.options import check_choice
    from epidask.models.compartmental import known

    check_choice("The model", name, known.SHIPPED)
    _write_out(known.shipped_text(name), output)


def _write_out(text: str, output: Path | None) -> None:
    if output is None:
        print(text, end="")
        return
    try:
        with output.open("x") as file:
            file.write(text)
    except OSError as error:
        raise epidask.OptionError(f"{output}: {error.strerror}. Choose another -o.") from None
