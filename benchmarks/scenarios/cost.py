"""CPU per job, of each system and its database together."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager
from itertools import pairwise

from benchmarks import workload
from benchmarks.rig import systems
from benchmarks.rig.provider import finished
from benchmarks.rig.report import Figure, percentile, scaled

JOBS = 2000
# A system may still be recording its last webhooks when they arrive.
_SECONDS_TO_SETTLE = 0.5


async def _measure(
    name: str, bring_up: Callable[[], AbstractAsyncContextManager[systems.System]], scale: float
) -> list[Figure]:
    """The first figure is the CPU per job."""
    async with bring_up() as system:
        first = system.provider.expect(8, polls=1)
        await system.start(first)
        await finished(first, 60)

        jobs = system.provider.expect(scaled(JOBS, scale), workload.POLLS)
        meter = system.cpu_meter()
        await system.start(jobs)
        await finished(jobs)
        await asyncio.sleep(_SECONDS_TO_SETTLE)
        cpu = meter.read()
    gaps = [later - earlier for job in jobs for earlier, later in pairwise(job.polls)]
    return [
        Figure(f"{name}: CPU per job, {len(jobs):,} at once", cpu.total / len(jobs) * 1000, "ms"),
        Figure("  of which its database", cpu.database / len(jobs) * 1000, "ms"),
        Figure("  time until the last webhook", cpu.wall - _SECONDS_TO_SETTLE, "s"),
        Figure(f"  median gap between polls (asked: {workload.INTERVAL} s)", percentile(gaps, 50), "s"),
    ]


async def cost(scale: float) -> AsyncIterator[Figure]:
    """CPU per job of the relay alone."""
    for figure in await _measure("pollrelay", systems.pollrelay, scale):
        yield figure


async def peers(scale: float) -> AsyncIterator[Figure]:
    """CPU per job beside Celery, DBOS, and the same calls with nothing stored."""
    per_job = {}
    for name, bring_up in {
        "pollrelay": systems.pollrelay,
        "Celery": systems.celery,
        "DBOS": systems.dbos,
        "Nothing stored": systems.unstored,
    }.items():
        figures = await _measure(name, bring_up, scale)
        per_job[name] = figures[0].value
        for figure in figures:
            yield figure
    ratio = min(per_job["Celery"], per_job["DBOS"]) / per_job["pollrelay"]
    yield Figure("The cheapest peer's CPU per job, over the relay's", ratio, "times", at_least=4)
