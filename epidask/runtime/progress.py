"""Progress on stderr: a bar on a terminal, and plain lines in a log."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

_LINE_SECONDS = 30


@contextlib.contextmanager
def progress(total: int, done: int, show: bool) -> Iterator[Callable[[], None]]:
    """Yields the function to call as each task ends."""
    if not show:
        yield lambda: None
    elif sys.stderr.isatty():
        columns = [*Progress.get_default_columns(), MofNCompleteColumn()]
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            job = bar.add_task("tasks", total=total, completed=done)
            yield lambda: bar.advance(job)
    else:
        started = last = time.monotonic()

        def say() -> None:
            print(f"{done}/{total} tasks done, {last - started:.0f} s", file=sys.stderr, flush=True)

        def advance() -> None:
            nonlocal done, last
            done += 1
            new_tenth = 10 * done // total > 10 * (done - 1) // total
            if new_tenth or time.monotonic() - last > _LINE_SECONDS:
                last = time.monotonic()
                say()

        say()
        yield advance
