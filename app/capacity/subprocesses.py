"""Runs work on large bodies in other processes. In a thread, it would hold the event loop's GIL."""

import asyncio
import os
import pickle
import socket
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar, TypeVarTuple

from app.capacity.child import pickled
from app.capacity.shares import Shares

Arguments = TypeVarTuple("Arguments")
Result = TypeVar("Result")

# The multiprocessing module is not used, as it would run the parent's __main__ again.
_PROGRAM = (
    "import sys; sys.path[:] = sys.argv[2:]; from app.capacity.child import serve; serve(int(sys.argv[1]))"
)


class SubprocessDied(Exception):
    def __init__(self, exit_code: int) -> None:
        super().__init__(
            f"The subprocess that handled a large body ended with code {exit_code}. Memory may have run out."
        )


class _Subprocess:
    def __init__(self) -> None:
        # With this variable, each subprocess would leave a file of metrics behind.
        environment = {name: v for name, v in os.environ.items() if name != "PROMETHEUS_MULTIPROC_DIR"}
        self._connection, theirs = socket.socketpair()
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, str(theirs.fileno()), *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=environment,
                start_new_session=True,
            )

    def call(self, function: Callable[..., Any], args: tuple[Any, ...]) -> tuple[Any, Exception | None]:
        """Blocks until the subprocess answers. It releases the GIL while it sends and receives."""
        pieces = pickled((pickle.dumps(function), args))
        try:
            for piece in pieces:
                self._connection.sendall(piece)
            del pieces
            with self._connection.makefile("rb") as incoming:
                result, error = pickle.load(incoming)
        except (EOFError, OSError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(1)
            self.process.kill()
            raise SubprocessDied(self.process.wait()) from None
        return result, error

    def close(self) -> None:
        """Blocks until the subprocess has ended."""
        with self.process, self._connection:
            self.process.kill()


class Subprocesses:
    """A pool of subprocesses. Each starts on demand and ends when idle, which frees its memory."""

    def __init__(self, count: int | None = None, idle_seconds: float = 10) -> None:
        count = max(2, count or min(4, os.cpu_count() or 1))
        self._idle_seconds = idle_seconds
        self._shares = Shares(count)
        self._threads = ThreadPoolExecutor(2 * count, "subprocess")
        self._idle: dict[_Subprocess, asyncio.TimerHandle] = {}
        self._busy: set[_Subprocess] = set()

    async def run(self, team_id: int, function: Callable[[*Arguments], Result], *args: *Arguments) -> Result:
        """The function must be at a module's top level. Raises what it raises, or SubprocessDied.

        Pass and return bytes or a few objects: unpickling millions of values would hold the GIL too.
        """
        loop = asyncio.get_running_loop()
        async with self._shares.hold(team_id, 1):
            child = self._idle_child() or _Subprocess()
            self._busy.add(child)
            call = self._threads.submit(child.call, function, args)
            try:
                outcome: tuple[Result, Exception | None] = await asyncio.wrap_future(call)
            except BaseException:
                child.process.kill()
                call.add_done_callback(lambda _: child.close())
                raise
            finally:
                self._busy.discard(child)
            self._idle[child] = loop.call_later(self._idle_seconds, self._retire, child)
        result, error = outcome
        if error is None:
            return result
        try:
            raise error
        finally:
            # Otherwise a reference cycle between the error and this frame would keep the arguments in memory.
            del error, outcome, call

    def _idle_child(self) -> _Subprocess | None:
        while self._idle:
            child, timer = self._idle.popitem()
            timer.cancel()
            if child.process.poll() is None:
                return child
            child.close()
        return None

    def _retire(self, child: _Subprocess) -> None:
        self._idle.pop(child).cancel()
        self._threads.submit(child.close)

    async def aclose(self) -> None:
        for child in self._busy:
            child.process.kill()
        for child in list(self._idle):
            self._retire(child)
        await asyncio.to_thread(self._threads.shutdown)
