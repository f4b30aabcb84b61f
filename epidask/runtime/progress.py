"""Progress on stderr: a bar on a terminal, and plain lines in a log."""

import contextlib
import logging
import sys
import time
from collections.abc import Callable, Iterator

_LINE_SECONDS = 30
_SILENT_SECONDS = 60
Show = Callable[[int, str], None]
"""Given the number of tasks that are done, and what the cluster is doing."""


def _lines(total: int, loud: bool) -> Show:
    """Return a display that prints a line for each tenth, each change in the queue, and each spell
    without either.

    A run that is not `loud` speaks only when it stands still.
    """
    started = spoke = time.monotonic()
    last: tuple[int, str] | None = None

    def show(done: int, doing: str) -> None:
        nonlocal spoke, last
        now = time.monotonic()
        news = (10 * done // total, doing.partition("workers:")[0]) if loud else (done, "")
        if news != last or now - spoke > (_LINE_SECONDS if loud else _SILENT_SECONDS):
            line = f"{done}/{total} tasks done, {now - started:.0f} s" + (
                f"; {doing}" if doing else ""
            )
            if loud:
                print(line, file=sys.stderr, flush=True)
            elif news == last:
                logging.getLogger("epidask").warning(line)
            spoke = now
            last = news

    return show


@contextlib.contextmanager
def progress(total: int, loud: bool) -> Iterator[Show]:
    if loud and sys.stderr.isatty():
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import MofNCompleteColumn, Progress

        columns = [*Progress.get_default_columns(), MofNCompleteColumn()]
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            job = bar.add_task("tasks", total=total)
            yield lambda done, doing: bar.update(job, completed=done, description=escape(doing))
    else:
        yield _lines(total, loud)
