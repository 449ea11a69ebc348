"""The lock that keeps two runs out of one folder, however the first of them ends."""

import contextlib
import errno
from pathlib import Path
from typing import Any

_WITHOUT_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL)
_LEASE_SECONDS = 20.0


def locked(folder: Path) -> contextlib.AbstractContextManager[Any]:
    """Lock the folder, and return the context that releases it.

    The system frees a `flock` when its process ends. Some cluster file systems have none. There the
    lock is a lease: a file that its holder keeps renewing, and that expires if the holder dies.
    """
    import filelock

    try:
        try:
            lock = filelock.FileLock(folder / ".lock", fallback_to_soft=False)
            return lock.acquire(blocking=False)
        except OSError as error:
            if error.errno not in _WITHOUT_FLOCK:
                raise
        lease = filelock.SoftFileLease(folder / ".lease", lease_duration=_LEASE_SECONDS)
        return lease.acquire(timeout=1.5 * _LEASE_SECONDS)
    except filelock.Timeout:
        raise ValueError(f"{folder} is in use by another run.") from None
