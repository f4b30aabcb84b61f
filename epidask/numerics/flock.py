"""The system's own lock on an open file, which ends with its process however that dies."""

import errno
import sys


def try_flock(descriptor: int, *, shared: bool = False) -> bool | None:
    """Return whether the lock was taken; None where the file system has no such locks."""
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except OSError as error:
        return False if error.errno in (errno.EAGAIN, errno.EACCES) else None
    return True
