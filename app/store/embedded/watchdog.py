"""Stops the server when its last user was killed and could not."""

import subprocess
import sys
from pathlib import Path

# A shell waits on a pipe at next to no cost. A line dismisses it; the pipe closing without one
# means that this process has died.
_SCRIPT = 'read -r dismissed || exec "$@"'


class Watchdog:
    def __init__(self, folder: Path) -> None:
        self._shell = subprocess.Popen(
            ["/bin/sh", "-c", _SCRIPT, "pollrelay-watchdog", sys.executable, "-m", __package__, folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            cwd=Path(__file__).parents[3],  # So that it imports this very package.
            start_new_session=True,
        )

    def dismiss(self) -> None:
        self._shell.communicate(b"\n")
