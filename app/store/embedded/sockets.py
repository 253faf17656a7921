"""Chooses the private folder that holds the server's socket."""

import re
import stat
import tempfile
from contextlib import suppress
from pathlib import Path

from app.store.embedded.runner import Runner

PORT = 5432
SOCKET_NAME = f".s.PGSQL.{PORT}"
_LONGEST_PATH = 100
# Postgres and libpq both read commas and quotes in this path as the syntax of a list.
_PLAIN_PATH = re.compile(r"[\w ./@+-]+", re.ASCII)
_LINK = "socket"


def current(home: Path) -> Path:
    """The socket's folder: `home`, or the stand-in that it links to."""
    link = home / _LINK
    return link.readlink() if link.is_symlink() else home


def prepare(runner: Runner) -> Path:
    """Readies the folder for a server that is about to start."""
    home = runner.folder
    socket = str(home / SOCKET_NAME)
    if len(socket) <= _LONGEST_PATH and _PLAIN_PATH.fullmatch(socket):
        discard(home)
    elif not _reclaim(current(home), runner):
        # Not TMPDIR, which may be as long as the path that it stands in for.
        stand_in = Path(tempfile.mkdtemp(prefix="pollrelay-", dir="/tmp"))
        runner.give(stand_in)
        (home / _LINK).unlink(missing_ok=True)
        (home / _LINK).symlink_to(stand_in)
    folder = current(home)
    (folder / f"{SOCKET_NAME}.lock").unlink(missing_ok=True)
    return folder


def discard(home: Path) -> None:
    """Removes the stand-in, if there is one."""
    folder = current(home)
    if folder != home:
        with suppress(OSError):
            if _is_private(folder, home):
                for name in (SOCKET_NAME, f"{SOCKET_NAME}.lock"):
                    (folder / name).unlink(missing_ok=True)
                folder.rmdir()
        (home / _LINK).unlink()


def _reclaim(folder: Path, runner: Runner) -> bool:
    """Keeps the last stand-in, so that URLs outlast a restart, unless someone else has taken its name."""
    if folder == runner.folder:
        return False
    with suppress(FileExistsError):
        folder.mkdir(mode=0o700)
        runner.give(folder)
    return _is_private(folder, runner.folder)


def _is_private(folder: Path, home: Path) -> bool:
    found = folder.lstat()
    return stat.S_ISDIR(found.st_mode) and found.st_uid == home.stat().st_uid and not found.st_mode & 0o077
