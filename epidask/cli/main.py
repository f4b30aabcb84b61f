"""The `epidask` command, and how its errors, warnings and signals reach the user."""

import atexit
import gc
import logging
import os
import signal
import stat
import sys
import threading
import warnings
from typing import Annotated, Any, NoReturn

import typer

from epidask.cli import data, results, runs
from epidask.errors import EpidaskError, EpidaskWarning
from epidask.numerics.collector import OBJECTS_BETWEEN_COLLECTIONS
from epidask.readers.questions import Question
from epidask.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    data.ingest, data.simulate, runs.fit, runs.update, runs.backtest, runs.submit,
    results.status, results.collect, results.report, results.group, runs.profile, runs.model,
):  # fmt: skip
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"epidask {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Fit epidemic models to disease x location x time tensors, on a laptop or a cluster.

    Example: epidask fit counts.csv -o fit.zarr
    """


class _Stopped(BaseException):
    """Ctrl-C or SIGTERM; Typer would swallow a KeyboardInterrupt."""


def _stop(number: int, _: Any) -> NoReturn:
    # A second signal ends the process at once, which the store survives too.
    signal.signal(number, signal.SIG_DFL)
    raise _Stopped(number)


def _hang_up(number: int, frame: Any) -> NoReturn:
    """The terminal is gone, and may say so twice. Writing to it would cut the clean-up short."""
    signal.signal(number, signal.SIG_IGN)
    for descriptor in (1, 2):
        if stat.S_ISCHR(os.fstat(descriptor).st_mode):
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    raise _Stopped(number)


def _stop_again(lost: Any) -> None:
    """Python drops an exception that is raised in a finaliser, where a signal may have come."""
    if not isinstance(lost.exc_value, _Stopped):
        return sys.__unraisablehook__(lost)
    signal.signal(number := lost.exc_value.args[0], _stop)
    threading.Timer(0.05, os.kill, (os.getpid(), number)).start()


def _leave(message: str, code: int) -> NoReturn:
    print(message, file=sys.stderr)
    sys.exit(code)


def _set_up_messages(debug: bool) -> None:
    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if debug or issubclass(category, EpidaskWarning):
            print(f"warning: {message}", file=sys.stderr)

    warnings.showwarning = show
    logger = logging.getLogger("epidask")
    logger.addHandler(logging.StreamHandler())
    logger.setLevel(logging.INFO)
    if not debug:
        # Dask logs a traceback for each lost connection; the error that follows says what to do.
        for name in ("distributed.client", "distributed.batched", "tornado.application", "asyncio"):
            logging.getLogger(name).disabled = True
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")


def main() -> None:
    debug = bool(os.environ.get("EPIDASK_DEBUG"))
    _set_up_messages(debug)
    # Searching the libraries' objects for garbage, as they load and again at the end, would take a
    # fifth of a small job.
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    # A dropped ssh session must cancel the queued jobs too, unless `nohup` is to outlast it.
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:
        signal.signal(signal.SIGHUP, _hang_up)
    sys.unraisablehook = _stop_again
    try:
        app(prog_name="epidask")
    except _Stopped as stop:
        _leave(
            "Stopped. Finished work is kept: run the same command again to do the rest.",
            128 + stop.args[0],
        )
    except Exception as error:
        if debug:
            raise
        if isinstance(error, Question) and error.command:
            error.command = ["epidask", *sys.argv[1:]]
        if isinstance(error, EpidaskError):
            _leave(f"error: {error}", 2)
        if isinstance(error, MemoryError):
            _leave(
                "error: out of memory. Use a larger machine, or select fewer diseases or "
                "locations.",
                2,
            )
        _leave(
            f"error: unexpected {type(error).__name__}: {error}. Set EPIDASK_DEBUG=1 for "
            "details, and report it.",
            2,
        )
