"""How quickly the relay answers and acts, and what it costs when there is nothing to do."""

import asyncio
import time
from collections.abc import AsyncIterator
from datetime import UTC, datetime, timedelta
from functools import partial

from benchmarks.rig.load import at_rate, flat_out
from benchmarks.rig.provider import finished
from benchmarks.rig.relay import running_relay
from benchmarks.rig.report import Figure, milliseconds, scaled


async def webhook(scale: float) -> AsyncIterator[Figure]:
    """From the poll that says "done" to the webhook's arrival, at 20 jobs a second."""
    async with running_relay() as relay:
        await relay.warm_up()
        jobs = relay.provider.expect(scaled(500, scale), polls=2)
        await at_rate(relay.post, jobs, 20)
        await finished(jobs)
    seconds = [job.webhooks[0] - job.polls[-1] for job in jobs]
    for figure in milliseconds("Final answer to webhook", seconds, p99_at_most=100):
        yield figure


async def create(scale: float) -> AsyncIterator[Figure]:
    """Creating delayed tasks: at 200 a second, then as fast as 64 callers can."""
    async with running_relay() as relay:
        await relay.warm_up()
        post = partial(relay.post, delayUntil=datetime.now(UTC) + timedelta(days=1))
        paced = relay.provider.expect(scaled(3000, scale), polls=1)
        for figure in milliseconds("Create at 200 a second", await at_rate(post, paced, 200), p99_at_most=20):
            yield figure

        rushed = relay.provider.expect(scaled(20_000, scale), polls=1)
        meter, started = relay.cpu_meter(), time.monotonic()
        await flat_out(post, rushed)
        seconds, cpu = time.monotonic() - started, meter.read()
        await relay.require_tasks("status = 'delayed'", len(paced) + len(rushed))
    yield Figure("Creates from 64 callers", len(rushed) / seconds, "/s", at_least=1000)
    yield Figure("  CPU per create", cpu.total / len(rushed) * 1000, "ms")


async def idle(scale: float) -> AsyncIterator[Figure]:
    """CPU of the relay and its database with nothing to do."""
    async with running_relay() as relay:
        await relay.warm_up()
        await asyncio.sleep(25 * scale)  # Postgres first vacuums the catalogues of its new databases.
        meter = relay.cpu_meter()
        await asyncio.sleep(30 * scale)
        cpu = meter.read()
        await relay.warm_up()  # It was idle, and not dead.
    yield Figure(f"Idle for {cpu.wall:.0f} s: share of a core", cpu.total / cpu.wall * 100, "%", at_most=1)
    yield Figure("  of which Postgres", cpu.database / cpu.wall * 100, "%")
