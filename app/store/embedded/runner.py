"""Runs Postgres programs, which refuse to run as root."""

import os
import pwd
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Self

from app.store.embedded.errors import USE_ANOTHER_DATABASE, EmbeddedError, cause_in
from app.store.embedded.install import binaries, public_binaries, unusable_build

ACCOUNT = "pollrelay-db"
# Inside the namespace root goes by another number, and still owns its files.
USER_NAMESPACE = ("unshare", "--user", "--map-user=65534", "--map-group=65534")


@dataclass(frozen=True)
class Runner:
    """Runs Postgres programs on the files under one folder, as a user that Postgres accepts.

    Pass files under that folder as `Path` arguments of their own (`"-D", folder / "data"`),
    so that the program reaches them even where its user may not enter the folder's parents.
    """

    folder: Path
    programs: Path
    prefix: tuple[str, ...] = ()
    account: tuple[int, int] | None = None

    @classmethod
    def for_folder(cls, folder: Path, programs: Path | None = None) -> Self:
        """Makes the folder if need be. Root may hand it, and all in it, to an unprivileged account.

        `programs` is the folder of a build to run in place of the bundled one.
        """
        folder = folder.resolve()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        runner = cls(folder, programs or binaries())
        if os.geteuid() != 0:
            return runner

        if folder.stat().st_uid == 0:
            in_namespace = replace(runner, prefix=USER_NAMESPACE)
            if in_namespace._works():
                return in_namespace
            _hand_over(folder, _unprivileged_account())

        owner = folder.stat()
        runner = replace(runner, account=(owner.st_uid, owner.st_gid))
        if runner._works():
            return runner
        if programs:
            raise unusable_build(
                f"Postgres runs as user {owner.st_uid}, who may not run what is in {programs}"
            )
        return replace(runner, programs=public_binaries())

    def run(self, program: str, *arguments: str | Path, pass_fds: Sequence[int] = ()) -> str:
        """Runs a program to its end and returns its output. Give `pg_ctl start` a log file (`-l`)."""
        process = self.spawn(program, *arguments, output=subprocess.PIPE, pass_fds=pass_fds)
        output = process.communicate()[0].decode(errors="replace")
        if process.returncode != 0:
            raise EmbeddedError(
                f"{program} failed in {self.folder} ({cause_in(output)}): "
                f"put that right, or {USE_ANOTHER_DATABASE}."
            )
        return output

    def spawn(
        self,
        program: str,
        *arguments: str | Path,
        output: int | IO[bytes] = subprocess.DEVNULL,
        pass_fds: Sequence[int] = (),
    ) -> subprocess.Popen[bytes]:
        """Starts a program in a session of its own, where the terminal's Ctrl-C does not reach."""
        user, group = self.account or (None, None)
        door = os.open(self.folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            return subprocess.Popen(
                [*self.prefix, self.programs / program, *(self._reachable(each, door) for each in arguments)],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                pass_fds=(door, *pass_fds),
                cwd="/",
                # The relay's secrets and the user's PG* variables are no business of this server.
                env={"PATH": os.environ.get("PATH", os.defpath), "LC_ALL": "C", "TZ": "UTC"},
                user=user,
                group=group,
                extra_groups=[] if self.account else None,
                start_new_session=True,
            )
        finally:
            os.close(door)

    def give(self, path: Path) -> None:
        """Makes a file or folder that this process created the programs' own."""
        if self.account:
            os.chown(path, *self.account, follow_symlinks=False)

    def _reachable(self, argument: str | Path, door: int) -> str | Path:
        # An open descriptor leads into the folder without passing through a closed parent such as /root.
        if self.account and isinstance(argument, Path) and argument.is_relative_to(self.folder):
            return Path(f"/proc/self/fd/{door}") / argument.relative_to(self.folder)
        return argument

    def _works(self) -> bool:
        try:
            self.run("postgres", "--version")
            if self.prefix:  # In a namespace, root loses its way into other users' folders.
                subprocess.run([*self.prefix, "test", "-w", self.folder], check=True, capture_output=True)
        except (OSError, EmbeddedError, subprocess.CalledProcessError):
            return False
        return True


def _unprivileged_account() -> pwd.struct_passwd:
    """An account for Postgres alone: under a shared one, such as nobody, other services could read it."""
    with suppress(KeyError):
        return pwd.getpwnam(ACCOUNT)
    with suppress(OSError):
        subprocess.run(
            ["/usr/sbin/useradd", "--system", "--no-create-home", "--shell", "/bin/false", ACCOUNT],
            capture_output=True,
        )
    with suppress(KeyError):
        return pwd.getpwnam(ACCOUNT)
    raise EmbeddedError(
        f"Postgres does not run as root, and the account {ACCOUNT} could not be created for it: "
        f"run pollrelay as an ordinary user, or {USE_ANOTHER_DATABASE}."
    )


def _hand_over(folder: Path, account: pwd.struct_passwd) -> None:
    # The folder goes last: its owner is the sign that the work is complete.
    for path in (*folder.rglob("*"), folder):
        os.chown(path, account.pw_uid, account.pw_gid, follow_symlinks=False)
