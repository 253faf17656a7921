"""Dead time, from a job's end to its result, and the status reads spent on it: the relay beside the SDKs."""

import asyncio
import contextlib
import math
import random
from collections import Counter
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from typing import Any

from app.simulator import Simulator
from benchmarks.rig.load import at_rate
from benchmarks.rig.processes import free_port, until
from benchmarks.rig.relay import running_relay
from benchmarks.rig.report import Figure, percentile, require, scaled
from benchmarks.rig.waiters import Waiter, through_relay, through_sdk

_SIGMA = 0.25
_WARM_UP_JOBS = 40
_WARM_UP_JOBS_PER_SECOND = 10


@dataclass(frozen=True)
class Row:
    title: str
    median_seconds: float
    most_reads: int
    most_dead_seconds: float | None = None
    callbacks: bool = False
    templates: Sequence[str] = ("fal", "replicate")
    sdks: Sequence[str] = ("fal", "replicate")
    jobs: int = 40
    # fal's SDK reads each job ten times a second, so a higher rate would slow it and flatter the relay.
    jobs_per_second: float = 2
    shortest: float = 0
    longest: float = math.inf


CALLBACKS = Row("12 s, callbacks", 12, most_reads=3, callbacks=True)
SHORT = Row("1.5 s", 1.5, most_reads=4, most_dead_seconds=0.3, jobs_per_second=4)
LONG = Row("12 s", 12, most_reads=10, most_dead_seconds=0.7)
QWEN = Row(
    "20 to 45 s at once",
    30,
    most_reads=3,
    templates=["dashscope"],
    sdks=[],
    jobs=150,
    jobs_per_second=math.inf,
    shortest=20,
    longest=45,
)


def job_lengths(row: Row, count: int, seed: str) -> list[float]:
    dice, lengths = random.Random(seed), list[float]()
    while len(lengths) < count:
        seconds = dice.lognormvariate(math.log(row.median_seconds), _SIGMA)
        if row.shortest <= seconds <= row.longest:
            lengths.append(seconds)
    return lengths


async def _run_jobs(waiters: Sequence[Waiter], lengths: list[float], per_second: float) -> None:
    """Each waiter gets a job of each length. They take turns, so that their jobs do not end together."""
    for waiter in waiters:
        waiter.results.clear()
    orders: list[tuple[Waiter, dict[str, Any]]] = [
        (waiter, {"tag": f"{place}-{number}", "seconds": seconds})
        for number, seconds in enumerate(lengths)
        for place, waiter in enumerate(waiters)
    ]
    await at_rate(lambda order: order[0].start(order[1]), orders, per_second * len(waiters))
    await until(lambda: all(len(waiter.results) == len(lengths) for waiter in waiters), "every job's result")


def _figures(
    row: Row,
    waiter: Waiter,
    simulator: Simulator,
    most_dead_seconds: float | None = None,
    most_reads: int | None = None,
) -> list[Figure]:
    """The first figure is the median dead time."""
    jobs = [job for job in simulator.jobs if job.tag in waiter.results]
    require(
        len(jobs) == len(waiter.results), f"{len(jobs)} jobs were made for {len(waiter.results)} results."
    )
    require(all(job.succeeded for job in jobs), "A result came for a job that had not succeeded.")
    dead = [waiter.results[job.tag or ""] - (job.ended_at or 0) for job in jobs]
    polls = Counter(call.job_id for call in simulator.calls_of("poll"))
    lists = len(simulator.calls_of("list"))  # Only Qwen Cloud has them, and its row has one waiter.
    reads = percentile([polls[job.id] for job in jobs], 50) + lists / len(jobs)
    figures = [
        Figure(f"{row.title}: {waiter.name}: median dead time", percentile(dead, 50), "s", most_dead_seconds),
        Figure("  90th percentile", percentile(dead, 90), "s"),
        Figure("  status reads a job", reads, "", most_reads),
    ]
    if lists:
        figures.append(Figure("    of which list calls", lists / len(jobs), ""))
    if row.callbacks and most_reads:  # The SDKs, which have no targets, ask for no callbacks.
        answered = sum(sent.tag in waiter.results and sent.status == 200 for sent in simulator.callbacks)
        figures.append(Figure("  callbacks a job", answered / len(jobs), ""))
    if row.jobs_per_second == math.inf:
        seconds = max(waiter.results.values()) - jobs[0].opened_at
        figures.append(Figure("  from the first submit to the last webhook", seconds, "s"))
    return figures


async def _measure(row: Row, scale: float) -> list[Figure]:
    def lengths(count: int, seed: str) -> list[float]:
        return [seconds * scale for seconds in job_lengths(row, scaled(count, scale, 2), seed)]

    port = free_port()
    variables = {"POLLRELAY_CALLBACK_URL": f"http://127.0.0.1:{port}"} if row.callbacks else {}
    async with contextlib.AsyncExitStack() as stack:
        enter = stack.enter_async_context
        simulator = await enter(Simulator())
        relay = await enter(running_relay("--port", str(port), **variables))
        relayed = [await enter(through_relay(relay, simulator, template)) for template in row.templates]
        sdks = [await enter(through_sdk(simulator, provider)) for provider in row.sdks]

        await _run_jobs(relayed, lengths(_WARM_UP_JOBS, "warm-up"), _WARM_UP_JOBS_PER_SECOND)
        simulator.ledger.clear()
        await _run_jobs([*sdks, *relayed], lengths(row.jobs, "measured"), row.jobs_per_second)

    figures = [figure for sdk in sdks for figure in _figures(row, sdk, simulator)]
    # With callbacks, the time to beat is that of the first SDK, fal's.
    targets = figures[0].value if row.callbacks else row.most_dead_seconds, row.most_reads
    return figures + [figure for waiter in relayed for figure in _figures(row, waiter, simulator, *targets)]


async def promptness(scale: float) -> AsyncIterator[Figure]:
    """Dead time and status reads, beside fal's and Replicate's SDKs. It runs the four below."""
    # Qwen's jobs are slow, and held to 20 calls a second, so their relay can run beside the others.
    beside = asyncio.create_task(_measure(QWEN, scale))
    try:
        for row in (CALLBACKS, SHORT, LONG):
            for figure in await _measure(row, scale):
                yield figure
        for figure in await beside:
            yield figure
    finally:
        beside.cancel()
        await asyncio.wait([beside])


async def callbacks(scale: float) -> AsyncIterator[Figure]:
    """Jobs of 12 s whose provider calls back."""
    for figure in await _measure(CALLBACKS, scale):
        yield figure


async def short(scale: float) -> AsyncIterator[Figure]:
    """Jobs of 1.5 s, without callbacks."""
    for figure in await _measure(SHORT, scale):
        yield figure


async def long(scale: float) -> AsyncIterator[Figure]:
    """Jobs of 12 s, without callbacks."""
    for figure in await _measure(LONG, scale):
        yield figure


async def qwen(scale: float) -> AsyncIterator[Figure]:
    """150 Qwen Cloud jobs of 20 to 45 s at once."""
    for figure in await _measure(QWEN, scale):
        yield figure
