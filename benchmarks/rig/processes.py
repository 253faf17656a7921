"""Starts and stops the programs under test."""

import asyncio
import contextlib
import importlib.util
import os
import signal
import socket
import tempfile
import time
from asyncio.subprocess import PIPE, Process
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from pathlib import Path

from benchmarks.rig.report import WorkNotDone, require

CHECKOUT = Path(__file__).parents[2]
_SECONDS_TO_STOP = 20


@contextlib.contextmanager
def scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="pollrelay-bench-") as folder:
        yield Path(folder)


def require_package(name: str) -> None:
    require(importlib.util.find_spec(name), f"{name} is not installed. `make bench` installs it.")


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


@contextlib.asynccontextmanager
async def running(
    folder: Path, *command: str, variables: Mapping[str, str] | None = None
) -> AsyncIterator[Process]:
    """In a bare environment: the shell's settings and proxies would change what is measured."""
    bare = {name: os.environ[name] for name in ("PATH", "HOME", "TMPDIR") if name in os.environ}
    with tempfile.TemporaryFile(dir=folder) as log:
        process = await asyncio.create_subprocess_exec(
            *command,
            stdin=PIPE,
            stdout=PIPE,
            stderr=log.fileno(),
            cwd=folder,
            env={**bare, "PYTHONPATH": str(CHECKOUT), **(variables or {})},
            start_new_session=True,
        )
        try:
            yield process
        except Exception as error:
            tail = os.pread(log.fileno(), 1500, max(0, os.fstat(log.fileno()).st_size - 1500))
            error.add_note(f"The log of {' '.join(command[:3])} ends:\n{tail.decode(errors='replace')}")
            raise
        finally:
            await _stop(process)


async def _stop(process: Process) -> None:
    with contextlib.suppress(ProcessLookupError):
        process.terminate()
        try:
            await asyncio.wait_for(process.wait(), _SECONDS_TO_STOP)
        except TimeoutError:
            os.killpg(process.pid, signal.SIGKILL)
            await process.wait()


async def line_with(process: Process, words: str) -> str:
    assert process.stdout is not None
    async for line in process.stdout:
        if words in line.decode():
            return line.decode().strip()
    raise WorkNotDone(f'A program ended before it said "{words}".')


async def until(condition: Callable[[], object], what: str, seconds: float = 120) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        require(time.monotonic() < deadline, f"Waited {seconds:g} s in vain for {what}.")
        await asyncio.sleep(0.02)


async def until_listening(port: int) -> None:
    def accepts() -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    await until(accepts, f"a server on port {port}")
