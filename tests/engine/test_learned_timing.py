"""The relay learns how long a team's jobs take, keeps it, and polls by it."""

import json
from datetime import datetime

import pytest

from app.domain.polling.durations import FinishedJob
from app.store.queue import durations
from app.store.queue.durations import DurationsKey
from tests.providers.examples import example
from tests.support.raw_server import response
from tests.support.requests import generic_task
from tests.support.waiting import eventually

_FIRST_WAIT = """
    SELECT (memory::json ->> 'due_at')::float - (memory::json ->> 'deadline')::float
    FROM pollrelay.work WHERE task_id = %s
"""


async def first_wait(relay, sim, request, client=None):
    """The task, and the seconds that it waits for its first poll. Its poll is never answered."""
    sim.script(queued=True, faults={"poll": [{"name": "stall", "times": 99}]})
    task = (await (client or relay.client).post("/v1/tasks", json=request)).json()["task"]
    [(wait,)] = await eventually(lambda: relay.sql(f"{_FIRST_WAIT} AND step = 'poll'", task["id"]))
    return task, round(wait + task["pollConfig"]["maxDuration"], 2)


async def teach(relay, sim, request, seconds):
    """Runs one job so that its row exists, then adds what twenty jobs of this length would show."""
    sim.script(polls=1)
    await relay.run(request)
    [key] = await eventually(lambda: relay.sql("SELECT team_id, timing_key FROM pollrelay.job_durations"))
    now = relay.node.store.clock.now()
    await relay.node.store.durations.learn(
        {DurationsKey(*key): [FinishedJob(now, seconds - 0.1, seconds)] * 99}
    )


@pytest.mark.parametrize(
    ("provider", "config", "expected"),
    [
        ("fal", None, 0.25),
        ("runwayml", None, 5),
        ("fal", {"interval": 7}, 7),
        ("fal", {"interval": 7, "minInterval": 2}, 2),
    ],
)
async def test_with_nothing_learnt_the_first_poll_comes_after_min_interval(
    relay, sim, provider, config, expected
):
    assert (await first_wait(relay, sim, example(sim, provider, pollConfig=config)))[1] == expected


async def test_finished_jobs_are_learnt_from(relay, sim):
    sim.script(polls=2)
    for _ in range(3):
        await relay.run(example(sim, "fal"))

    async def is_known():
        keys = await relay.sql("SELECT team_id, timing_key FROM pollrelay.job_durations")
        found = await relay.node.store.durations.read([DurationsKey(*key) for key in keys])
        return [learnt for learnt in found.values() if learnt.is_known]

    [learnt] = await eventually(is_known)
    assert 0.1 < learnt.median < 30


async def test_what_is_learnt_serves_a_new_node_but_no_other_team_or_model(start_relay, sim):
    relay, request = await start_relay(), example(sim, "replicate")
    await teach(relay, sim, request, 4)
    await relay.node.engine.drain()
    relay = await start_relay()
    other_model = request | {"body": request["body"] | {"version": "another"}}

    task, wait = await first_wait(relay, sim, request)

    assert 3.5 < wait < 4.5
    task = await relay.get(task)
    expected = datetime.fromisoformat(task["expectedAt"]) - datetime.fromisoformat(task["startedAt"])
    assert 3.5 < expected.total_seconds() < 10
    assert (await first_wait(relay, sim, other_model))[1] == 0.25
    async with relay.client_with(await relay.new_team("other")) as client:
        assert (await first_wait(relay, sim, request, client))[1] == 0.25
    assert (await relay.post(task, "cancel")).json()["task"]["expectedAt"] is None


async def test_a_team_keeps_only_the_rows_that_it_used_last(relay, monkeypatch):
    monkeypatch.setattr(durations, "MOST_FOR_A_TEAM", 3)
    stored, job = relay.node.store.durations, [FinishedJob(0, 1, 2)]
    for key in [DurationsKey(2, 1), *(DurationsKey(1, number) for number in range(1, 6))]:
        await stored.learn({key: job})

    rows = "SELECT team_id, timing_key FROM pollrelay.job_durations ORDER BY 1, 2"
    assert await relay.sql(rows) == [(1, 3), (1, 4), (1, 5), (2, 1)]
    await relay.advance(31 * 24 * 3600)
    await relay.node.engine.chores.forget_idle_flows()
    assert await relay.sql(rows) == []


async def test_quick_polls_do_not_use_up_the_refusals_that_a_new_job_is_allowed(relay, serve):
    provider = await serve({"job_id": "j"}, response(404))
    task = await relay.run(generic_task(provider, config={"interval": 5, "minInterval": 0.1}))

    lasted = datetime.fromisoformat(task["completedAt"]) - datetime.fromisoformat(task["startedAt"])
    assert (task["errorCode"], lasted.total_seconds() >= 20) == ("job_not_found", True)


async def test_a_resume_that_sets_interval_alone_is_polled_exactly_so(relay, sim):
    sim.script(queued=True)
    task = await relay.run(example(sim, "fal", pollConfig={"maxDuration": 1}))
    assert task["pollConfig"]["minInterval"] == 0.25

    resumed = await relay.post(task, "resume", pollConfig={"interval": 9})

    assert "minInterval" not in json.dumps(resumed.json()["task"]["pollConfig"])
