"""Providers' limits hold across nodes, by the simulator's own ledger."""

import asyncio
import itertools
import json
import time
from datetime import UTC, datetime, timedelta

import pytest

from app.domain.queue.admission import CAPACITY
from app.domain.queue.work import Pool
from app.providers import Catalogue
from tests.support.raw_server import response, stall
from tests.support.requests import generic_task
from tests.support.waiting import eventually


def example(provider, sim, **fields):
    request = dict(Catalogue().require(provider).example)
    return request | {"targetUrl": sim.url + "/" + request["targetUrl"].split("/", 3)[3]} | fields


def with_key(request, key):
    return request | {"headers": request["headers"] | {"Authorization": f"Bearer {key}"}}


async def create_all(nodes, requests):
    return [await node.create(request) for node, request in zip(itertools.cycle(nodes), requests)]


async def drained(relay, *others):
    """The count of tasks by status, once no work is left."""

    async def is_empty():
        await relay.skip()
        for other in others:
            other.node.store.alarm.set()
        return not await relay.sql("SELECT FROM pollrelay.work LIMIT 1")

    await eventually(is_empty, timeout=150)
    return dict(await relay.sql("SELECT status, count(*) FROM pollrelay.tasks GROUP BY status"))


async def note_stalls(stalls):
    """The simulator shares this loop, and stamps all that arrived during a stall with the time after it."""
    while True:
        before = time.time()
        await asyncio.sleep(0.01)
        if time.time() - before > 0.06:
            stalls.append((before, time.time() + 0.05))


def most_in_a_second(times):
    return max(sum(start <= at < start + 1 for at in times) for start in times)


async def test_200_aisa_tasks_on_two_nodes_never_have_more_than_3_jobs_open(start_relay, sim):
    nodes = [await start_relay(), await start_relay()]
    sim.script(polls=1)

    await create_all(nodes, [example("aisa", sim)] * 200)

    assert await drained(*nodes) == {"completed": 200}
    assert (sim.most_open_jobs, len(sim.jobs)) == (3, 200)


async def test_200_dashscope_tasks_on_two_nodes_never_pass_20_requests_a_second(start_process, sim):
    nodes = await asyncio.gather(start_process(), start_process())
    sim.script(polls=1)
    stalls = []
    noting = asyncio.create_task(note_stalls(stalls))

    await create_all(nodes, [example("dashscope", sim, pollConfig={"interval": 1})] * 200)

    await eventually(lambda: len(sim.calls) == 400, timeout=150)
    noting.cancel()
    times = [call.at for call in sim.calls if not any(start <= call.at <= end for start, end in stalls)]
    assert len(times) > 200
    assert most_in_a_second(times) <= 20


async def test_a_killed_node_leaks_no_slot(start_process, start_relay, serve):
    stalled = 0

    async def provide(peer):
        nonlocal stalled
        if stalled < 3:
            stalled += 1
            await stall(peer)
        await peer.send(response(200, b'{"job_id": "j", "status": "done", "output": 1}'))

    provider, doomed = await serve(provide), await start_process()
    await create_all([doomed], [generic_task(provider, flowControl={"maxInFlight": 3})] * 10)
    await provider.received(3)
    await doomed.kill()
    relay = await start_relay()

    await relay.advance(200)

    assert await drained(relay) == {"failed": 3, "completed": 7}


@pytest.mark.parametrize("ending", ["cancel", "timeout"])
async def test_a_waiting_task_says_why_and_starts_with_its_whole_duration_when_a_slot_is_free(
    relay, sim, ending
):
    limits = {"maxInFlight": 1}
    first = await relay.create(generic_task(sim, {"polls": 999}, {"interval": 60}, flowControl=limits))
    second = await relay.create(generic_task(sim, None, {"maxDuration": 30}, flowControl=limits))
    await relay.until(first, lambda task: task["pollCount"] >= 2)

    waiting = await relay.get(second)
    assert (waiting["status"], waiting["waitingFor"], waiting["startedAt"]) == (
        "pending",
        "maxInFlight",
        None,
    )
    if ending == "cancel":
        await relay.post(first, "cancel")

    assert (await relay.ended(second))["status"] == "completed"


async def test_limits_are_shared_by_origin_and_credential_or_by_key_and_never_between_teams(relay, sim):
    request = generic_task(sim, {"polls": 999}, {"interval": 60}, flowControl={"maxInFlight": 1})
    named = request | {"flowControl": {"maxInFlight": 1, "key": "account"}}
    requests = [
        request,
        request,
        with_key(request, "second"),
        with_key(named, "third"),
        with_key(named, "fourth"),
    ]
    tasks = await create_all([relay], requests)
    async with relay.client_with(await relay.new_team("other")) as other:
        await other.post("/v1/tasks", json=named)

    await eventually(lambda: len(sim.jobs) == 4)
    await relay.idle()

    assert [(await relay.get(task))["status"] == "pending" for task in tasks] == [
        False,
        True,
        False,
        False,
        True,
    ]


async def test_the_newest_tasks_limits_apply_and_override_the_templates(relay, sim):
    sim.script(polls=999)
    await create_all([relay], [example("aisa", sim)] * 5)
    await eventually(lambda: len(sim.jobs) == 3)

    await relay.create(example("aisa", sim, flowControl={"maxInFlight": 5}))

    await eventually(lambda: len(sim.jobs) == 5)
    await relay.idle()
    assert sim.most_open_jobs == 5


async def test_higher_priority_goes_first_then_the_older(start_relay, sim):
    front = await start_relay(role="api")
    priorities = {"a": 5, "b": 1, "c": 10, "d": 5, "e": 7}
    for tag, priority in priorities.items():
        await front.create(generic_task(sim, {"tag": tag}, priority=priority, flowControl={"maxInFlight": 1}))

    await drained(await start_relay())

    assert [job.tag for job in sim.jobs] == ["c", "e", "a", "d", "b"]


async def test_a_delayed_task_starts_at_its_time(relay, sim):
    at = datetime.now(UTC) + timedelta(days=3)
    task = await relay.create(generic_task(sim, delayUntil=at.isoformat()))
    assert (task["status"], task["waitingFor"]) == ("delayed", "delayUntil")

    task = await relay.ended(task)

    assert task["status"] == "completed"
    assert datetime.fromisoformat(task["startedAt"]) >= at - timedelta(milliseconds=1)


async def test_a_delay_in_the_past_is_no_delay(relay, sim):
    assert (await relay.create(generic_task(sim, delayUntil="2001-01-01T00:00:00Z")))["status"] == "pending"


async def test_open_jobs_get_the_request_rate_before_new_submits(start_relay, sim):
    front, limits = await start_relay(role="api"), {"requestsPerSecond": 10}
    await create_all([front], [generic_task(sim, flowControl=limits)] * 3)
    taken_over = generic_task(sim, flowControl=limits, startResult={"body": {"job_id": "elsewhere"}})
    await create_all([front], [taken_over] * 3)

    await start_relay()

    await eventually(lambda: len(sim.calls) >= 4)
    assert [call.method for call in sim.calls[:3]] == ["GET"] * 3


async def test_a_429_on_a_submit_holds_back_the_keys_other_submits_and_nothing_else(relay, sim):
    polling = await relay.create(generic_task(sim, {"polls": 1}, {"interval": 60}))
    await relay.until(polling, lambda task: task["status"] == "polling", skip=False)
    throttle = {"tag": "first", "faults": {"submit": [{"status": 429, "headers": {"Retry-After": "900"}}]}}
    first = await relay.create(generic_task(sim, throttle))
    await relay.until(first, lambda task: task["waitingFor"] == "rateLimit", skip=False)

    second = await relay.create(generic_task(sim, {"tag": "second"}))
    await relay.run(with_key(generic_task(sim), "another"))
    await relay.ended(polling)

    assert ((await relay.get(second))["waitingFor"], sim.calls_of("submit", "second")) == ("rateLimit", [])
    assert await drained(relay) == {"completed": 4}


async def test_a_429_on_a_poll_slows_the_whole_key(relay, sim):
    throttle = {"faults": {"poll": [{"status": 429, "headers": {"Retry-After": "200"}}]}}
    first = await relay.create(generic_task(sim, throttle))
    await relay.until(first, lambda task: task["waitingFor"] == "rateLimit")

    second = await relay.create(generic_task(sim, {"tag": "second"}))
    await relay.run(with_key(generic_task(sim), "another"))

    assert ((await relay.get(second))["waitingFor"], sim.calls_of("submit", "second")) == ("rateLimit", [])
    assert await drained(relay) == {"completed": 3}


def lifetime(task):
    return (
        datetime.fromisoformat(task["completedAt"]) - datetime.fromisoformat(task["createdAt"])
    ).total_seconds()


async def test_a_key_that_always_answers_429_fails_its_whole_backlog_after_one_hour(
    start_relay, serve, receiver
):
    provider = await serve(response(429, b"Slow down", {"Retry-After": 900}))
    request = generic_task(provider, flowControl={"maxInFlight": 2}, onCompleteUrl=receiver.url)
    tasks = await create_all([await start_relay(role="api")], [request] * 20)
    relay = await start_relay()

    async def an_hour_has_passed():
        if not (failed := await relay.sql("SELECT FROM pollrelay.tasks WHERE status = 'failed'")):
            await relay.skip()
        return failed

    await eventually(an_hour_has_passed)
    ended = [await relay.delivered(task, skip=False) for task in tasks]

    assert {task["errorCode"] for task in ended} == {"rate_limited"}
    assert all(3600 <= lifetime(task) < 3900 and "Slow down" in task["error"] for task in ended)
    assert any(task["startedAt"] is None for task in ended)
    assert len(receiver.deliveries) == 20


async def test_a_backlog_that_moves_between_429s_is_not_given_up(start_relay, serve):
    provider = await serve(*[response(429, b"", {"Retry-After": 1500}), *[response(200)] * 3] * 4)
    request = {"targetUrl": provider.url, "flowControl": {"maxInFlight": 1}}
    await create_all([await start_relay(role="api")], [request] * 12)

    assert await drained(await start_relay()) == {"completed": 12}


@pytest.mark.parametrize("obstacle", ["held_until", "next_slot_at"])
@pytest.mark.parametrize("is_resumed", [False, True])
async def test_max_duration_holds_while_the_last_poll_waits_for_its_key(
    relay, sim, receiver, obstacle, is_resumed
):
    config, limits = {"interval": 20, "maxDuration": 30, "cancel": None}, {"requestsPerSecond": 50}
    request = generic_task(sim, {"polls": 0}, config, flowControl=limits, onCompleteUrl=receiver.url)
    task = await relay.until(
        await relay.create(request), lambda task: task["status"] == "polling", skip=False
    )
    await relay.sql(f"UPDATE pollrelay.flows SET {obstacle} = pollrelay.clock() + interval '280 s'")
    if is_resumed:
        await relay.post(task, "cancel")
        await relay.post(task, "resume")

    await relay.advance(40)

    await relay.ended(task, skip=False)
    task = await relay.delivered(task, skip=False)
    assert (task["status"], task["errorCode"], sim.calls_of("poll")) == ("timeout", "poll_timeout", [])
    assert receiver.deliveries[-1].event["event"] == "task.timeout"
    await relay.advance(300)
    await relay.post(task, "resume")
    assert (await relay.ended(task))["status"] == "completed"


async def test_jobs_whose_deadline_passed_while_no_node_ran_get_their_last_poll(start_relay, serve):
    front, provider = await start_relay(role="api"), await serve({"status": "done", "output": 1})
    request = generic_task(
        provider, startResult={"body": {"job_id": "j"}}, flowControl={"requestsPerSecond": 2}
    )
    await create_all([front], [request] * 5)
    await front.advance(5000)

    assert await drained(await start_relay()) == {"completed": 5}


async def test_one_teams_slow_downloads_leave_room_for_another_teams(relay, serve):
    async def linking(cdn):
        provider = await serve({"job_id": "j", "status": "done", "output": f"{cdn.url}/a.png"})
        return generic_task(provider, saveFiles=True)

    silent = [await serve(stall) for _ in range(3)]
    async with relay.client_with(await relay.new_team("greedy")) as greedy:
        for cdn in silent:
            request = await linking(cdn)
            await asyncio.gather(*(greedy.post("/v1/tasks", json=request) for _ in range(20)))
    await eventually(lambda: sum(len(cdn.requests) for cdn in silent) >= CAPACITY[Pool.SAVE].pool * 0.75)

    task = await relay.run(await linking(await serve(response(200, b"\x89PNG\r\n\x1a\n"))), skip=False)

    assert task["files"][0]["error"] is None
    assert sum(len(cdn.requests) for cdn in silent) < CAPACITY[Pool.SAVE].pool


async def test_a_provider_that_never_answers_does_not_starve_another(start_relay, serve, sim):
    front, silent = await start_relay(role="api"), await serve(stall)
    body = json.dumps({"targetUrl": silent.url})
    for _ in range(6):
        await asyncio.gather(*(front.client.post("/v1/tasks", content=body) for _ in range(50)))
    relay = await start_relay()
    await silent.received(150)

    task = await relay.run({"targetUrl": f"{sim.url}/v1/echo"}, skip=False)

    assert task["status"] == "completed"
    assert len(silent.requests) < 300
