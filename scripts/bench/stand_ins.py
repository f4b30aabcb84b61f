"""What the replay's workers run in place of tasks."""

import asyncio
import pickle
from typing import Any

_owed: list[float] = []


def owing(duration: float, result: Any, _real_call: Any) -> Any:
    """The real call only travels along, to load the scheduler as it would."""
    _owed.append(duration)
    return result


async def sleeping(call: bytes) -> Any:
    """A thousand threads would spend their time on Python's lock, so the stand-ins share one."""
    _owed.clear()
    result = pickle.loads(call)()
    await asyncio.sleep(sum(_owed))
    return result
