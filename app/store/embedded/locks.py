"""File locks. The kernel drops them when their holders die, so they never go stale."""

import fcntl
import os
from pathlib import Path
from typing import BinaryIO


def open_private(path: Path) -> BinaryIO:
    """Opens a file for appending, created for its owner alone."""
    return open(path, "ab", opener=lambda name, flags: os.open(name, flags, 0o600))


def lock(path: Path, mode: int = fcntl.LOCK_EX) -> BinaryIO:
    """Waits for the lock, which lasts until every process that has the returned file closes it."""
    file = open_private(path)
    try:
        fcntl.flock(file, mode)
    except BaseException:
        file.close()
        raise
    return file


def is_held(path: Path) -> bool:
    try:
        lock(path, fcntl.LOCK_EX | fcntl.LOCK_NB).close()
    except BlockingIOError:
        return True
    return False
