"""One folder's database and server.

control.lock    held by whoever is starting, joining or leaving the server
users.lock      shared by every process that uses it
server.lock     inherited by every Postgres process, so free exactly when none is left
postgres.log
cluster/        private to the user that Postgres runs as: the socket, and data/
"""

import fcntl
import os
import secrets
import shutil
import signal
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO
from urllib.parse import quote

import psutil

from app.store.embedded import locks, sockets
from app.store.embedded.errors import USE_ANOTHER_DATABASE, EmbeddedError, cause_in
from app.store.embedded.install import MAJOR_VERSION
from app.store.embedded.runner import Runner

LOG_LIMIT_BYTES = 1024 * 1024
_STOP_SECONDS = 60
_PASSWORD_FILE = "pollrelay.password"


class Cluster:
    """Call the methods that change anything while holding `control()`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.home = folder / "cluster"
        self.data = self.home / "data"
        self.log = folder / "postgres.log"
        self._pid_file = self.data / "postmaster.pid"
        self._users_lock = folder / "users.lock"
        self._server_lock = folder / "server.lock"
        self._log_start = 0

    def control(self) -> BinaryIO:
        return locks.lock(self.folder / "control.lock")

    def join(self) -> BinaryIO:
        """Counts this process as a user until the returned file is closed."""
        return locks.lock(self._users_lock, fcntl.LOCK_SH)

    def url(self) -> str:
        password = (self.data / _PASSWORD_FILE).read_text().strip()
        host = quote(str(sockets.current(self.home)), safe="")
        return f"postgresql://postgres:{password}@/postgres?host={host}&port={sockets.PORT}"

    def has_processes(self) -> bool:
        return locks.is_held(self._server_lock)

    def postmaster(self) -> psutil.Process | None:
        """The live server on this data, never a stranger that has since been given its pid."""
        with suppress(OSError, ValueError, psutil.Error):
            process = psutil.Process(int(self._pid_file.read_bytes().partition(b"\n")[0]))
            if process.name() == "postgres" and process.status() != psutil.STATUS_ZOMBIE:
                try:
                    return process if self.data.samefile(process.cwd()) else None
                except psutil.AccessDenied:  # Root in a container may not look into others' processes.
                    return process if self._label() in process.cmdline() else None
        return None

    def launch(self, settings: Mapping[str, str], programs: Path | None) -> None:
        """Starts the server, creating the database first if need be. No process of it may be left."""
        if stranger := self.postmaster():
            raise EmbeddedError(
                f"A Postgres that pollrelay did not start (pid {stranger.pid}) is using {self.data}: "
                "stop it first."
            )
        self._check_version()
        runner = Runner.for_folder(self.home, programs)
        self.trim_log()
        with locks.lock(self._server_lock) as alive, locks.open_private(self.log) as log:
            if not self.data.exists():
                self._create(runner, alive)
            # Postgres would take whichever process now has the old pid for a running server.
            self._pid_file.unlink(missing_ok=True)
            self._log_start = log.tell()
            server = runner.spawn(
                "postgres",
                *("-D", self.data, "-k", sockets.prepare(runner), "-p", str(sockets.PORT)),
                *(f"--{name}={value}" for name, value in settings.items()),
                self._label(),
                output=log,
                pass_fds=[alive.fileno()],
            )
        threading.Thread(target=server.wait, name="postgres-reaper", daemon=True).start()

    def why_it_stopped(self) -> str:
        return cause_in(self.log.read_bytes()[self._log_start :].decode(errors="replace"))

    def stop_if_unused(self) -> None:
        if locks.is_held(self._users_lock):
            return
        deadline = time.monotonic() + _STOP_SECONDS
        asked = False
        while self.has_processes():
            if time.monotonic() > deadline:
                self._signal(signal.SIGQUIT)  # No checkpoint; the next start replays the WAL.
                return
            asked = asked or self._signal(signal.SIGINT)
            time.sleep(0.02)
        sockets.discard(self.home)

    def trim_log(self) -> None:
        """Keeps the newer half of a log that has passed its limit. The server appends, so it can go on."""
        with suppress(OSError):
            if self.log.stat().st_size > LOG_LIMIT_BYTES:
                with self.log.open("r+b") as log:
                    log.seek(-LOG_LIMIT_BYTES // 2, os.SEEK_END)
                    newer = log.read().partition(b"\n")[2]
                    log.seek(0)
                    log.write(newer)
                    log.truncate()

    def _label(self) -> str:
        """An argument that tells this server from others in a list of processes."""
        return f"--cluster_name=pollrelay-{self.data.stat().st_ino}"

    def _signal(self, number: signal.Signals) -> bool:
        with suppress(psutil.NoSuchProcess):
            if server := self.postmaster():
                server.send_signal(number)
                return True
        return False

    def _check_version(self) -> None:
        if not self.data.exists():
            return
        version = (self.data / "PG_VERSION").read_text().strip()
        if version != MAJOR_VERSION:
            raise EmbeddedError(
                f"{self.data} holds a Postgres {version} database, but this pollrelay has Postgres "
                f"{MAJOR_VERSION}: run the release that made it, or {USE_ANOTHER_DATABASE}."
            )

    def _create(self, runner: Runner, alive: BinaryIO) -> None:
        # Built aside and then renamed, so that a kill midway leaves nothing that passes for a database.
        draft, password = self.home / "draft", self.home / _PASSWORD_FILE
        shutil.rmtree(draft, ignore_errors=True)
        password.unlink(missing_ok=True)
        with locks.open_private(password) as file:
            file.write(secrets.token_hex(24).encode())
            file.flush()
            os.fsync(file.fileno())
        runner.give(password)
        runner.run(
            "initdb",
            *("-D", draft, "--pwfile", password, "--username=postgres", "--auth=scram-sha-256"),
            *("--encoding=UTF8", "--locale=C", "--no-instructions"),
            pass_fds=[alive.fileno()],
        )
        password.rename(draft / _PASSWORD_FILE)
        draft.rename(self.data)
        _sync(self.data)
        _sync(self.home)


def _sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
