"""The main paths, with Postgres a long round trip away."""

import asyncio

import pytest

from tests.support.requests import PROVIDER_KEY, fal_task, generic_task

FAST = {"interval": 1}


@pytest.fixture
async def distant(start_relay, proxy, database_url):
    relay = await start_relay(database_url=proxy.url)
    relay.database_url, proxy.latency = database_url, 0.09
    yield relay
    proxy.latency = 0


async def test_a_job_is_polled_fetched_saved_and_announced(distant, sim, receiver):
    request = fal_task(sim, {"polls": 1}, pollConfig=FAST, saveFiles=True, onCompleteUrl=receiver.url)

    task = await distant.delivered(await distant.create(request), skip=False)

    assert (task["status"], task["webhook"]["status"]) == ("completed", "delivered")
    assert [file["error"] for file in task["files"]] == [None]
    assert (len(sim.jobs), len(receiver.deliveries)) == (1, 1)


async def test_a_job_is_cancelled(distant, sim):
    task = await distant.create(generic_task(sim, {"polls": 999}, flowControl={"requestsPerSecond": 20}))
    await distant.until(task, lambda task: task["status"] == "polling", skip=False)

    await distant.post(task, "cancel")

    await distant.until(task, lambda task: task["providerCancel"]["status"] == "accepted", skip=False)
    assert sim.jobs[0].cancelled


@pytest.mark.parametrize("body_size", [10, 600_000])
async def test_paced_tasks_with_a_stored_token_get_their_turn(distant, sim, body_size):
    made = await distant.client.post("/v1/tokens", json={"name": "key", "value": f"Bearer {PROVIDER_KEY}"})
    request = generic_task(sim, {"polls": 0}, FAST, flowControl={"requestsPerSecond": 10, "maxInFlight": 3})
    request["headers"]["Authorization"] = made.json()["token"]["id"]
    request["body"] = {"prompt": "x" * body_size}

    tasks = await asyncio.gather(*(distant.run(request, skip=False) for _ in range(4)))

    assert ([task["status"] for task in tasks], len(sim.jobs)) == (["completed"] * 4, 4)
