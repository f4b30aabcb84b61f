"""Python's collector of garbage, which slows work that makes many lasting objects."""

import contextlib
import gc
from collections.abc import Iterator

OBJECTS_BETWEEN_COLLECTIONS = 100_000


@contextlib.contextmanager
def without_collecting() -> Iterator[None]:
    """Pause the collector, which would search the compiler's many objects again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextlib.contextmanager
def seldom_collecting() -> Iterator[None]:
    """Run the collector seldom, as it would keep searching a large run's tasks and futures."""
    before = gc.get_threshold()
    # Zero is how a user turns it off.
    gc.set_threshold(before[0] and max(before[0], OBJECTS_BETWEEN_COLLECTIONS))
    try:
        yield
    finally:
        gc.set_threshold(*before)
