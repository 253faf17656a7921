"""Large bodies are spooled, wait for the memory budget, and come back as small ones do."""

import asyncio
import base64
import gzip
import json
import os
import random
import tempfile

import pytest

from app.api.routes import live
from app.capacity.shares import Shares
from app.services import large_bodies
from app.store.tasks import request_bodies
from app.web import requests
from tests.api.support import CONFIG, count_tasks, open_request, problems, refusal, send, streaming
from tests.support.waiting import eventually

KEY = "sk-0123456789abcdef0123456789"
LARGE = 5_000_000


@pytest.fixture
def large(plain):
    return plain | {"body": "x" * LARGE}


async def team_of(api):
    return (await api.sql("SELECT id FROM pollrelay.teams WHERE name = 'default'"))[0][0]


async def all_is_given_back(api):
    store = api.node.store
    return await eventually(lambda: store.budget.held == store.spools.shares.held == 0)


async def test_every_answer_shows_a_large_body_masked_and_otherwise_whole(api, plain):
    body = f'"é\n😀 {KEY} ' + random.Random(1).randbytes(1_200_000).hex()
    request = plain | {"body": body, "headers": {"X-Api-Key": KEY}, "idempotencyKey": "a", "provider": "fal"}

    task = await api.create(request)
    answers = [task, await api.get(task), (await send(api, request)).json()["task"]]
    async with streaming(api.client, task) as (_, events):
        answers.append(await anext(events))
        answers.append((await api.post(task, "cancel")).json()["task"])
        answers += [event async for event in events]
    answers.append(retried := (await api.post(task, "retry")).json()["task"])

    assert [answer["body"] == body.replace(KEY, "***") for answer in answers] == [True] * 7
    assert [answer["id"] == task["id"] for answer in answers] == [True] * 6 + [False]
    assert await api.node.store.bodies.read(retried["id"]) == body.encode()
    assert await all_is_given_back(api)


async def test_a_large_request_makes_the_same_task_as_a_small_one(api, plain):
    data = base64.b64encode(b"\xff\x00").decode()
    for fields in [
        {"body": {"model": "m", "n": 1.50}, "metadata": {"a": [1]}, "provider": "replicate"},
        {"bodyBase64": data, "pollConfig": CONFIG, "startResult": {"body": {"id": 7}}},
    ]:
        text = json.dumps(plain | fields)
        small, padded = [
            (await api.client.post("/v1/tasks", content=content)).json()["task"]
            for content in (text, text.ljust(LARGE))
        ]
        own = dict.fromkeys(("id", "createdAt", "startedAt"))
        assert small | own == padded | own


async def test_a_resume_takes_a_large_start_result_once(api, large):
    task = await api.create(large | {"pollConfig": CONFIG})
    await api.post(task, "cancel")
    given = {"body": {"id": "job-7", "values": [0.5] * 100_000}}

    both = await asyncio.gather(*(api.post(task, "resume", startResult=given) for _ in range(2)))

    resumed, refused = sorted(both, key=lambda response: response.status_code)
    task = resumed.json()["task"]
    assert (task["status"], task["providerJobId"], len(task["body"])) == ("polling", "job-7", LARGE)
    assert "polling" in refusal(refused, 409, "task_not_resumable")


async def test_a_large_request_is_refused_in_the_same_words(api, plain):
    for text in [json.dumps(plain | {"priority": 99}), json.dumps(plain | {"provider": "fall"}), "{]"]:
        small = await api.client.post("/v1/tasks", content=text)
        assert problems(await api.client.post("/v1/tasks", content=text.ljust(LARGE))) == problems(small)
    assert await all_is_given_back(api)


async def test_large_bodies_come_chunked_or_compressed_and_to_other_routes(api, large):
    async def chunks():
        yield json.dumps(large).encode()

    zipped = {"content": gzip.compress(json.dumps(large).encode()), "headers": {"Content-Encoding": "gzip"}}
    for options in ({"content": chunks()}, zipped):
        assert len((await api.client.post("/v1/tasks", **options)).json()["task"]["body"]) == LARGE
    token = json.dumps({"name": "a", "value": KEY}).ljust(LARGE)
    assert (await api.client.post("/v1/tokens", content=token)).json()["token"]["name"] == "a"


@pytest.mark.parametrize(
    "sealed_size", [request_bodies.LARGEST_SMALL_BODY, request_bodies.LARGEST_SMALL_BODY + 1, 2**21]
)
async def test_bodies_at_the_edges_of_a_slice_are_read_whole(api, plain, sealed_size):
    body = "x" * (sealed_size - len(api.node.store.sealer.seal(b"", "body", "")))
    assert len((await api.get(await api.create(plain | {"body": body})))["body"]) == len(body)


async def test_over_the_budget_a_large_request_waits_and_holds_up_nobody_else(api, plain, large):
    budget = api.node.store.budget
    async with budget.reserve(await team_of(api), budget.size):
        waiting = asyncio.create_task(api.create(large))
        await eventually(lambda: budget.waiting)
        await api.create(plain)
        async with api.client_with(await api.new_team("other")) as other:
            assert (await other.post("/v1/tasks", json=large)).status_code == 201
        assert not waiting.done()
    assert len((await waiting)["body"]) == LARGE


async def test_a_long_wait_is_a_503_only_where_nothing_was_done(api, large, monkeypatch):
    budget, task = api.node.store.budget, await api.create(large)
    monkeypatch.setattr(large_bodies, "SECONDS_FOR_MEMORY", 0)
    async with budget.reserve(await team_of(api), budget.size):
        cancelling = asyncio.create_task(api.post(task, "cancel"))
        await eventually(lambda: budget.waiting)
        for response in (
            await send(api, large),
            await api.client.get(f"/v1/tasks/{task['id']}"),
            await api.post(task, "retry"),
        ):
            refusal(response, 503, "relay_busy")
            assert int(response.headers["retry-after"]) > 0
    assert (await cancelling).json()["task"]["status"] == "cancelled"
    assert await count_tasks(api) == 1
    assert await all_is_given_back(api)


async def test_a_caller_that_leaves_while_it_waits_makes_no_task(api, large):
    budget, data = api.node.store.budget, json.dumps(large).encode()
    async with budget.reserve(await team_of(api), budget.size):
        reader, writer = await open_request(api, "POST /v1/tasks HTTP/1.1", f"Content-Length: {len(data)}")
        writer.write(data)
        await eventually(lambda: budget.waiting)
        writer.write_eof()
        await reader.read()
        writer.close()
    assert await all_is_given_back(api)
    assert await count_tasks(api) == 0


async def test_slow_clients_hold_no_memory_and_only_their_share_of_the_disk(api, large, monkeypatch):
    store, task = api.node.store, await api.create(large | {"body": "x" * 4 * LARGE})
    assert await all_is_given_back(api)
    store.spools.shares = Shares(11 * LARGE)
    monkeypatch.setattr(large_bodies, "SECONDS_FOR_DISK", 0)
    reader, slow_reader = await open_request(api, f"GET /v1/tasks/{task['id']} HTTP/1.1")
    assert b"200" in await reader.readline()
    _, slow_sender = await open_request(api, "POST /v1/tasks HTTP/1.1", f"Content-Length: {LARGE}")
    slow_sender.write(b" " * (LARGE - 1))
    await eventually(lambda: store.spools.shares.held >= 5 * LARGE)

    assert store.budget.held == 0
    refusal(await send(api, large), 503, "relay_busy")
    reader, asker = await open_request(
        api, "POST /v1/tasks HTTP/1.1", f"Content-Length: {LARGE}", "Expect: 100-continue"
    )
    assert b"503" in await reader.readline()
    asker.close()
    async with api.client_with(await api.new_team("other")) as other:
        assert (await other.post("/v1/tasks", json=large)).status_code == 201
    slow_reader.close()
    slow_sender.transport.abort()
    assert await all_is_given_back(api)


async def test_a_sender_that_falls_silent_loses_its_spool(api, monkeypatch):
    monkeypatch.setattr(requests, "SECONDS_OF_SILENCE", 0.01)
    reader, writer = await open_request(api, "POST /v1/tasks HTTP/1.1", f"Content-Length: {LARGE}")
    writer.write(b" " * 300_000)

    assert b"400" in await reader.readline()
    assert await all_is_given_back(api)
    writer.close()


async def test_a_spool_holds_no_plaintext(api):
    spool = await api.node.store.spools.open(1, 100)
    await spool.write(KEY.encode())

    on_disk = os.pread(spool._file.fileno(), 100, 0)
    assert len(on_disk) == len(KEY) and on_disk != KEY.encode() == await spool.read()


async def test_a_temporary_folder_that_does_not_work_is_named(api, large, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))

    assert "TMPDIR" in refusal(await send(api, large), 503, "relay_busy")
    assert await all_is_given_back(api)


async def test_pings_come_between_events_and_never_inside_one(api, large, monkeypatch):
    monkeypatch.setattr(live, "_SECONDS_BETWEEN_PINGS", 0.001)
    async with streaming(api.client, await api.create(large)) as (response, _):
        lines = response.aiter_lines()
        assert len(json.loads((await anext(lines)).removeprefix("data:"))["task"]["body"]) == LARGE
        assert [await anext(lines), await anext(lines)] == ["", ": ping"]
