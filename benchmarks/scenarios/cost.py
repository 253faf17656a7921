"""CPU per job, of each system and its database together."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager
from itertools import pairwise

from benchmarks import workload
from benchmarks.rig import systems
from benchmarks.rig.provider import Provider, finished, running_provider
from benchmarks.rig.report import Figure, percentile, scaled

JOBS = 2000
# Whether the provider is realistic, by the name of its wire.
WIRES = {"HTTPS": True, "plain HTTP": False}
# A system may still be recording its last webhooks when they arrive.
_SECONDS_TO_SETTLE = 0.5


async def _measure(
    name: str,
    bring_up: Callable[[Provider], AbstractAsyncContextManager[systems.System]],
    wire: str,
    scale: float,
) -> list[Figure]:
    """The first figure is the CPU per job."""
    async with running_provider(WIRES[wire]) as provider, bring_up(provider) as system:
        first = provider.expect(8, polls=1)
        await system.start(first)
        await finished(first, 60)

        jobs = provider.expect(scaled(JOBS, scale), workload.POLLS)
        meter, provider.connections_made = system.cpu_meter(), 0
        await system.start(jobs)
        await finished(jobs)
        await asyncio.sleep(_SECONDS_TO_SETTLE)
        cpu = meter.read()
    gaps = [later - earlier for job in jobs for earlier, later in pairwise(job.polls)]
    return [
        Figure(f"{name}, {wire}: CPU per job, {len(jobs):,} at once", cpu.total / len(jobs) * 1000, "ms"),
        Figure("  of which its database", cpu.database / len(jobs) * 1000, "ms"),
        Figure("  connections opened for 100 jobs", provider.connections_made / len(jobs) * 100, ""),
        Figure("  time until the last webhook", cpu.wall - _SECONDS_TO_SETTLE, "s"),
        Figure(f"  median gap between polls (asked: {workload.INTERVAL} s)", percentile(gaps, 50), "s"),
    ]


async def cost(scale: float) -> AsyncIterator[Figure]:
    """CPU per job of the relay alone: on HTTPS with answers that change, then on plain HTTP."""
    for wire in WIRES:
        for figure in await _measure("pollrelay", systems.pollrelay, wire, scale):
            yield figure


async def peers(scale: float) -> AsyncIterator[Figure]:
    """CPU per job beside Celery, DBOS, and the same calls with nothing stored, on both wires."""
    for wire, is_realistic in WIRES.items():
        per_job = {}
        for name, bring_up in {
            "pollrelay": systems.pollrelay,
            "Celery": systems.celery,
            "DBOS": systems.dbos,
            "Nothing stored": systems.unstored,
        }.items():
            figures = await _measure(name, bring_up, wire, scale)
            per_job[name] = figures[0].value
            for figure in figures:
                yield figure
        ratio = min(per_job["Celery"], per_job["DBOS"]) / per_job["pollrelay"]
        name = f"The cheapest peer's CPU per job over the relay's, {wire}"
        yield Figure(name, ratio, "times", at_least=2 if is_realistic else 4)
