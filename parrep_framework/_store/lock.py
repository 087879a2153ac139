"""Keeps a second process from writing a results folder, also on file systems without flock."""

from __future__ import annotations

import errno
from pathlib import Path
from typing import Any

from parrep_framework._errors import StorageError

LOCK_FILES = _FLOCK_FILE, _LEASE_FILE = ".lock", ".lease"
_LEASE_SECONDS = 30.0
_SLACK_SECONDS = 6.0
"""A lease ages from when it is first read, which a busy machine may delay."""
_NO_FLOCK = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL, 524}
"""524 is the Linux kernel's own ENOTSUPP, which some network file systems let out."""


class FolderLock:
    """The system drops an flock when its holder dies. Where there is none, a lease stands in.

    A lease is a file that its holder keeps touching. One that lies untouched for `_LEASE_SECONDS`
    is taken over, since a process that was killed on another node leaves no other sign.
    """

    def __init__(self, folder: Path) -> None:
        import filelock

        self._folder = folder
        self._lease: Any = None
        self._flock = filelock.FileLock(folder / _FLOCK_FILE, fallback_to_soft=False)

    def acquire(self) -> None:
        import filelock

        try:
            try:
                self._flock.acquire(timeout=0)
            except OSError as error:
                if error.errno not in _NO_FLOCK:
                    raise
                lease = filelock.SoftFileLease(
                    self._folder / _LEASE_FILE, lease_duration=_LEASE_SECONDS
                )
                patience = _LEASE_SECONDS + _SLACK_SECONDS
                lease.acquire(timeout=patience, poll_interval=_LEASE_SECONDS / 100)
                self._lease = lease
        except filelock.Timeout:
            raise StorageError(
                f"Another process is writing {self._folder}. Wait for it, or choose another "
                "folder. To run one simulation on several MPI ranks, set the backend to mpi."
            ) from None

    def check(self) -> None:
        """Raise if the lease has passed to another process, as it may while a job is suspended."""
        if self._lease is not None and not self._lease.is_lock_held_by_us:
            raise StorageError(
                f"This process no longer holds the lock on {self._folder}, so it writes no more. "
                f"Either it was suspended for over {_LEASE_SECONDS:g} s and another took the "
                f"folder over, or {_LEASE_FILE} was deleted. Resume the run if no other is at work."
            )

    def release(self) -> None:
        (self._lease or self._flock).release()
