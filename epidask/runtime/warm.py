"""Loading a local cluster's workers while the command line is still reading its input.

One process imports what workers need, and each worker is forked from it. That takes over
Python's one fork server, so only the command line does it.
"""

import contextlib
import multiprocessing
import signal
import sys
from collections.abc import Iterator, Sequence
from multiprocessing import resource_tracker
from pathlib import Path

# Smaller inputs are mostly fitted without workers.
_LEAST_BYTES = 100_000
_started = False


@contextlib.contextmanager
def interrupts_held() -> Iterator[None]:
    """Keep Ctrl-C from the processes that are started meanwhile, as the client ends them in
    order.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    # Starting this helper later would lift the block.
    resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def look_large(inputs: Sequence[Path]) -> bool:
    size = 0
    with contextlib.suppress(OSError):
        for path in inputs:
            # Of a store, the counts alone tell.
            for file in (path / "cases").rglob("*") if path.is_dir() else [path]:
                if (size := size + file.stat().st_size) >= _LEAST_BYTES:
                    return True
    return False


def warm_up(preload: str) -> None:
    """Start the process from which workers are forked.

    `preload` is the module to import. Elsewhere than on Linux, forking is not safe.
    """
    global _started
    if sys.platform != "linux":
        return
    from multiprocessing import forkserver

    multiprocessing.set_forkserver_preload([preload])
    # Where no socket can be made in the temporary folder, workers start one by one.
    with contextlib.suppress(OSError), interrupts_held():
        forkserver.ensure_running()
        _started = True


def start_method() -> str:
    return "forkserver" if _started else "spawn"
