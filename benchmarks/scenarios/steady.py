"""Whether memory and the queue table level off under a load that does not stop."""

import asyncio
from collections.abc import AsyncIterator

from benchmarks import workload
from benchmarks.rig.load import at_rate
from benchmarks.rig.meters import resident_megabytes
from benchmarks.rig.provider import finished
from benchmarks.rig.relay import running_relay
from benchmarks.rig.report import Figure, milliseconds, scaled

_JOBS_PER_SECOND = 100
_SAMPLES = 10


async def steady(scale: float) -> AsyncIterator[Figure]:
    """Ten minutes of 100 whole jobs a second."""
    seconds, memory, queue = 600 * scale, [], []
    async with running_relay() as relay:
        jobs = relay.provider.expect(scaled(_JOBS_PER_SECOND * 600, scale), workload.POLLS)
        meter, log_before = relay.cpu_meter(), await relay.wal_bytes()
        async with asyncio.TaskGroup() as group:
            group.create_task(at_rate(relay.post, jobs, _JOBS_PER_SECOND))
            for _ in range(_SAMPLES):
                await asyncio.sleep(seconds / _SAMPLES)
                memory.append(resident_megabytes(relay.pid))
                queue.append(await relay.value("SELECT pg_total_relation_size('pollrelay.work')") / 1e6)
        await finished(jobs)
        cpu = meter.read()
        stored = await relay.value("SELECT pg_database_size(current_database())")
        log = await relay.wal_bytes() - log_before

    for name, samples in (("The relay's memory", memory), ("The queue table with its indexes", queue)):
        for tenth in (1, 3, 5, 7, 10):
            yield Figure(f"{name} after {seconds * tenth / _SAMPLES:g} s", samples[tenth - 1], "MB")
        # Growth at a steady pace from nothing would show as 100%.
        growth = max(samples[_SAMPLES // 2 :]) / max(samples[: _SAMPLES // 2]) - 1
        yield Figure("  growth in the second half", growth * 100, "%", at_most=10)
    yield Figure(f"CPU per job, over {len(jobs):,} jobs", cpu.total / len(jobs) * 1000, "ms")
    yield Figure("  of which Postgres", cpu.database / len(jobs) * 1000, "ms")
    yield Figure("Database size per job", stored / len(jobs) / 1000, "kB")
    yield Figure("Write-ahead log per job", log / len(jobs) / 1000, "kB")
    for figure in milliseconds("Final answer to webhook", [j.webhooks[0] - j.polls[-1] for j in jobs]):
        yield figure
