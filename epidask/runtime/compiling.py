"""The first run on a machine, which compiles the kernels."""

import contextlib
import logging
import subprocess
import sys
from collections.abc import Iterable, Iterator

from dask.system import CPU_COUNT

from epidask.numerics import jit


@contextlib.contextmanager
def ahead(programs: Iterable[str]) -> Iterator[None]:
    """Run the modules whose package's kernels are not yet compiled, beside this process."""
    needed = [each for each in programs if not jit.is_compiled(each.rpartition(".")[0])]
    if needed:
        logging.getLogger("epidask").info(
            "compiling the models for this machine, which takes under a minute and is done once"
        )
    if jit.cache_folder() is None or CPU_COUNT < 2:
        needed = []
    quiet = subprocess.DEVNULL
    started = [
        subprocess.Popen([sys.executable, "-m", each], stdin=quiet, stdout=quiet, stderr=quiet)
        for each in needed
    ]
    try:
        yield
    finally:
        for process in started:
            process.kill()
            process.wait()
