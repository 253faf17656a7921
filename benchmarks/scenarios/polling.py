"""Many open jobs: how late their polls are, and what they cost."""

import asyncio
import math
import time
from collections.abc import AsyncIterator
from itertools import pairwise

from benchmarks.rig.load import flat_out
from benchmarks.rig.meters import watching_memory
from benchmarks.rig.processes import until
from benchmarks.rig.provider import FOR_EVER, Job
from benchmarks.rig.relay import Relay, running_relay
from benchmarks.rig.report import Figure, milliseconds, require, scaled

_LEAST_POSTS_PER_SECOND = 500
_SECONDS_TO_CATCH_UP = 15


async def _open_jobs(relay: Relay, count: int, interval: int) -> list[Job]:
    jobs = relay.provider.expect(count, FOR_EVER)

    # The first polls wait until all is posted, and then fall evenly over one interval.
    first_poll_at = time.time() + 1 + count / _LEAST_POSTS_PER_SECOND

    async def take_over(job: Job) -> None:
        await relay.post(
            job,
            pollConfig={"interval": interval, "maxDuration": 3600},
            startResult={"body": relay.provider.receipt(job)},
            delayUntil=first_poll_at + interval * job.number / count,
        )

    await flat_out(take_over, jobs)
    await asyncio.sleep(first_poll_at + interval - time.time())
    await until(lambda: all(job.polls for job in reversed(jobs)), "every job's first poll")
    # A first poll stores a status, so it costs more, and a round of nothing else leaves a backlog.
    await asyncio.sleep(min(3 * interval, _SECONDS_TO_CATCH_UP))
    return jobs


async def _lateness(jobs: list[Job], interval: int, started: float, ended: float) -> list[float]:
    """A poll that was due by the end counts however late it comes."""
    await asyncio.sleep(1)
    await until(lambda: all(job.polls[-1] + interval > ended for job in jobs), "the polls that were due")
    return [
        later - earlier - interval
        for job in jobs
        for earlier, later in pairwise(job.polls)
        if later >= started and earlier + interval <= ended
    ]


async def _measure(count: int, interval: int, rounds: int, p99_at_most: float | None) -> list[Figure]:
    """The first figure is the CPU per poll."""
    async with running_relay() as relay, watching_memory(relay.pid) as memory:
        jobs = await _open_jobs(relay, count, interval)
        log_before = await relay.wal_bytes()
        meter, started = relay.cpu_meter(), time.monotonic()
        await asyncio.sleep(rounds * interval)
        cpu, ended = meter.read(), time.monotonic()
        log = await relay.wal_bytes() - log_before
        lateness = await _lateness(jobs, interval, started, ended)
        await relay.require_tasks("status = 'polling'", count)

    polls = sum(started <= at < ended for job in jobs for at in job.polls)
    require(polls, "No poll was made.")
    return [
        Figure(f"{count:,} tasks every {interval} s: CPU per poll", cpu.total / polls * 1000, "ms"),
        Figure("  of which Postgres", cpu.database / polls * 1000, "ms"),
        Figure("  write-ahead log per poll", log / polls / 1000, "kB"),
        Figure("  polls", polls / cpu.wall, "/s"),
        *milliseconds("  lateness", lateness, p99_at_most),
        Figure("  the relay's peak memory", memory.peak, "MB", at_most=300),
    ]


async def polling(scale: float) -> AsyncIterator[Figure]:
    """10,000 tasks polled every 5 s, then 100,000 every 60 s."""
    # A smaller scale shortens the intervals too, which keeps the rate of polls for as long as it can.
    few = await _measure(scaled(10_000, scale), scaled(5, scale), scaled(6, scale, 2), p99_at_most=250)
    for figure in few:
        yield figure
    many = await _measure(scaled(100_000, scale), scaled(60, scale), rounds=1, p99_at_most=None)
    for figure in many:
        yield figure
    ratio = many[0].value / few[0].value if few[0].value else math.nan
    yield Figure("CPU per poll, the second over the first", ratio, "times", at_most=1.3)


async def snapshot(scale: float) -> AsyncIterator[Figure]:
    """5,000 tasks polled every 5 s, beside a transaction that lasts two minutes, as pg_dump's would."""
    interval = scaled(5, scale)
    async with running_relay() as relay:
        jobs = await _open_jobs(relay, scaled(5000, scale), interval)

        async def window(name: str) -> list[Figure]:
            started = time.monotonic()
            await asyncio.sleep(scaled(3, scale, 2) * interval)
            lateness = await _lateness(jobs, interval, started, time.monotonic())
            size = await relay.value("SELECT pg_total_relation_size('pollrelay.work')")
            return [*milliseconds(f"{name}: lateness", lateness), Figure("  queue table", size / 1e6, "MB")]

        figures = await window("Before")
        await relay.database.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        await asyncio.sleep(105 * scale)
        figures += await window("At its end")
        await relay.database.execute("COMMIT")
        await asyncio.sleep(20 * scale)
        figures += await window("After")
    for figure in figures:
        yield figure
