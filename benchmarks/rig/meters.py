"""CPU time and memory of other processes, as the operating system counts them."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Iterable
from dataclasses import dataclass

import psutil

_SECONDS_BETWEEN_SAMPLES = 0.02


def _cpu_seconds(process: psutil.Process) -> float:
    """With that of the children which have ended, such as Postgres's vacuum workers."""
    try:
        times = process.cpu_times()
    except psutil.NoSuchProcess:
        return 0
    return float(times.user + times.system + times.children_user + times.children_system)


def _families(pids: Iterable[int]) -> set[psutil.Process]:
    heads = [psutil.Process(pid) for pid in pids]
    return {process for head in heads for process in (head, *head.children(recursive=True))}


@dataclass(frozen=True)
class Cpu:
    """Seconds."""

    system: float
    database: float
    wall: float

    @property
    def total(self) -> float:
        return self.system + self.database


class CpuMeter:
    """Counts from its making, over the given processes and all their descendants."""

    def __init__(self, system: Iterable[int], database: Iterable[int] = ()) -> None:
        self._system, self._database = list(system), list(database)
        self._start = self._totals()

    def _totals(self) -> Cpu:
        database = _families(self._database)
        system = _families(self._system) - database
        return Cpu(sum(map(_cpu_seconds, system)), sum(map(_cpu_seconds, database)), time.monotonic())

    def read(self) -> Cpu:
        now, start = self._totals(), self._start
        return Cpu(now.system - start.system, now.database - start.database, now.wall - start.wall)


class StealMeter:
    """On a shared host, time given to other machines shows in every latency."""

    def __init__(self) -> None:
        self._start = psutil.cpu_times()

    def read(self) -> float:
        """The share of the time in which a core had work and was not run."""
        now = psutil.cpu_times()
        user, system, stolen = (
            getattr(now, kind, 0.0) - getattr(self._start, kind, 0.0) for kind in ("user", "system", "steal")
        )
        return stolen and stolen / (user + system + stolen)


def resident_megabytes(pid: int) -> float:
    return float(psutil.Process(pid).memory_info().rss / 1e6)


@dataclass
class StepState:
    """Resident megabytes."""

    before: float
    peak: float


@contextlib.asynccontextmanager
async def watching_memory(pid: int) -> AsyncIterator[StepState]:
    memory = StepState(resident_megabytes(pid), 0)

    async def sample() -> None:
        while True:
            memory.peak = max(memory.peak, resident_megabytes(pid))
            await asyncio.sleep(_SECONDS_BETWEEN_SAMPLES)

    sampling = asyncio.create_task(sample())
    try:
        yield memory
    finally:
        sampling.cancel()
