"""The first run on a machine, which compiles the kernels."""

import contextlib
import subprocess
import sys
from collections.abc import Iterable, Iterator

from dask.system import CPU_COUNT

from epidask.numerics import jit

_running: dict[str, subprocess.Popen[bytes]] = {}


def to_compile(programs: Iterable[str]) -> list[str]:
    """Return the programs that are at work, and those whose package has no kernel compiled."""
    return [
        each
        for each in dict.fromkeys(programs)
        if each in _running or not jit.is_compiled(each.rpartition(".")[0])
    ]


@contextlib.contextmanager
def ahead(programs: Iterable[str]) -> Iterator[set[str]]:
    """Run the programs that have kernels to compile on the spare cores, and yield all that run."""
    spare = 0 if jit.cache_folder() is None else CPU_COUNT - 1 - len(_running)
    starting = [each for each in to_compile(programs) if each not in _running][: max(spare, 0)]
    quiet = subprocess.DEVNULL
    started = {
        each: subprocess.Popen(
            [sys.executable, "-m", each], stdin=quiet, stdout=quiet, stderr=quiet
        )
        for each in starting
    }
    _running.update(started)
    try:
        yield set(_running)
    finally:
        for each, process in started.items():
            process.kill()
            process.wait()
            _running.pop(each, None)
