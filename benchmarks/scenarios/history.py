"""Lists, stats and claims beside a month of finished tasks."""

import random
import time
from collections.abc import AsyncIterator, Iterator
from datetime import UTC, datetime, timedelta
from itertools import repeat
from typing import Any

from benchmarks.rig.cycles import claim_seconds, fill_queue, make_due, store_of
from benchmarks.rig.relay import Relay, running_relay
from benchmarks.rig.report import Figure, percentile, require, scaled
from benchmarks.rig.seeding import copy_first_task

# Just inside the default retention, so that nothing is deleted meanwhile.
_SPAN = timedelta(days=29.9)
_STATUSES = {"completed": 940, "failed": 50, "timeout": 9, "cancelled": 1}
_PROVIDERS = {"fal": 700, "replicate": 200, "runwayml": 99, "luma": 1}
_TRIES = 9
_DUE = 100


def _finished_tasks(count: int, now: datetime) -> Iterator[dict[str, Any]]:
    chance = random.Random(0)
    statuses = chance.choices(list(_STATUSES), list(_STATUSES.values()), k=count)
    providers = chance.choices(list(_PROVIDERS), list(_PROVIDERS.values()), k=count)
    for number, (status, provider) in enumerate(zip(statuses, providers, strict=True)):
        created_at = now - _SPAN * (1 - number / count)
        yield {
            "status": status,
            "provider": provider,
            "provider_job_id": f"job-{number}",
            "created_at": created_at,
            "started_at": created_at,
            "completed_at": created_at + timedelta(seconds=chance.uniform(5, 60)),
        }


async def _timed(relay: Relay, path: str) -> tuple[float, Any]:
    """The median in milliseconds, and the answer."""
    seconds = []
    for _ in range(_TRIES):
        started = time.monotonic()
        answer = await relay.client.get(path)
        seconds.append(time.monotonic() - started)
    return percentile(seconds, 50) * 1000, answer


async def history(scale: float) -> AsyncIterator[Figure]:
    """Medians beside 1,000,000 finished tasks of one team, spread over 30 days."""
    count, now = scaled(1_000_000, scale, least=5000), datetime.now(UTC)

    def days_ago(days: float) -> str:
        return f"{now - timedelta(days=days):%Y-%m-%dT%H:%M:%SZ}"

    async with running_relay() as relay:
        await relay.warm_up()
        await copy_first_task(relay, _finished_tasks(count, now))
        # What autovacuum would have done in the course of the month.
        await relay.database.execute("VACUUM ANALYZE pollrelay.tasks")
        await relay.require_tasks("completed_at IS NOT NULL", count + 1)

        lists = {
            "List": "",
            "  by a common status": "status=completed",
            "  by a rare status": "status=cancelled",
            "  by two statuses": "status=failed,timeout",
            "  by a common provider": "provider=fal",
            "  by a rare provider": "provider=luma",
            "  by status and provider": "status=timeout&provider=runwayml",
            "  by a day two weeks ago": f"createdAfter={days_ago(15)}&createdBefore={days_ago(14)}",
        }
        for name, query in lists.items():
            took, answer = await _timed(relay, f"/v1/tasks?{query}")
            require(answer["tasks"], f"The list for {query} is empty.")
            yield Figure(name, took, "ms", at_most=50)

        for name, days, at_most in (("A day's", 1, 250), ("A week's", 7, None)):
            took, answer = await _timed(relay, f"/v1/stats?since={days_ago(days)}")
            await relay.require_tasks(f"created_at >= '{days_ago(days)}'", answer["total"])
            yield Figure(f"{name} stats, of {answer['total']:,} tasks", took, "ms", at_most=at_most)
        yield await _claim(relay)


async def _claim(relay: Relay) -> Figure:
    await copy_first_task(relay, repeat({"status": "polling", "completed_at": None}, _DUE))
    await fill_queue(relay)
    seconds = []
    with relay.paused():  # Or its own dispatcher would take the rows.
        async with store_of(relay) as store:
            for _ in range(_TRIES):
                await make_due(relay, _DUE)
                seconds.append(await claim_seconds(store, _DUE))
    return Figure(f"Claim {_DUE} due polls", percentile(seconds, 50) * 1000, "ms", at_most=50)
