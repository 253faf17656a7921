"""What one key's backlog does to another key's tasks."""

from collections.abc import AsyncIterator
from functools import partial
from time import monotonic

from benchmarks import workload
from benchmarks.rig.load import at_rate, flat_out
from benchmarks.rig.provider import FOR_EVER, Job, finished
from benchmarks.rig.relay import Relay, running_relay
from benchmarks.rig.report import Figure, milliseconds, percentile, require, scaled

_MAX_IN_FLIGHT = 3


async def _overheads(relay: Relay, count: int) -> list[float]:
    """For jobs of one poll: the seconds from post to webhook, less the interval that they asked for."""
    jobs, posted_at = relay.provider.expect(count, polls=1), {}

    async def post(job: Job) -> None:
        posted_at[job.number] = monotonic()
        await relay.post(job)

    await at_rate(post, jobs, 20)
    await finished(jobs)
    return [job.webhooks[0] - posted_at[job.number] - workload.INTERVAL for job in jobs]


async def fairness(scale: float) -> AsyncIterator[Figure]:
    """Another key's tasks, before and after 50,000 tasks wait on one key at the same provider."""
    async with running_relay() as relay:
        await relay.warm_up()
        alone = await _overheads(relay, scaled(200, scale))

        backlog = relay.provider.expect(scaled(50_000, scale) + _MAX_IN_FLIGHT, FOR_EVER)
        limits = {"maxInFlight": _MAX_IN_FLIGHT, "requestsPerSecond": 20}
        await flat_out(
            partial(relay.post, headers={"Authorization": "Key busy"}, flowControl=limits), backlog
        )
        beside = await _overheads(relay, scaled(200, scale))

        waiting = len(backlog) - _MAX_IN_FLIGHT
        await relay.require_tasks("status = 'pending'", waiting)
        submits = sum(len(job.submits) for job in backlog)
        require(submits == _MAX_IN_FLIGHT, f"The busy key made {submits} submits.")

    for figure in (
        *milliseconds("Post to webhook, less the interval: alone", alone),
        *milliseconds(f"  beside {waiting:,} waiting tasks", beside),
    ):
        yield figure
    added = percentile(beside, 99) - percentile(alone, 99)
    yield Figure("Added at the 99th percentile", added * 1000, "ms", at_most=100)
