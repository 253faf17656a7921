"""Following a task: `?wait=`, the event stream, and the read token that lets a browser do both."""

import asyncio
import json
import resource

from app.services import callers
from tests.api.support import assert_fits, open_request, problems, refusal, send, streaming
from tests.support.requests import generic_task
from tests.support.waiting import eventually


async def waiting(relay, count):
    await eventually(lambda: relay.node.services.watcher.waiting == count)


async def set_progress(relay, task, progress):
    await relay.sql("UPDATE pollrelay.tasks SET progress = %s WHERE id = %s", progress, task["id"])


async def test_a_wait_holds_through_progress_and_ends_when_the_status_changes(api, plain):
    task = await api.create(plain | {"body": "kept"})
    async with streaming(api.client, task) as (_, events):
        answer = asyncio.create_task(api.client.get(f"/v1/tasks/{task['id']}?wait=55"))
        await waiting(api, 2)
        await set_progress(api, task, 40)
        assert [(await anext(events))["progress"] for _ in range(2)] == [None, 40]

    await api.post(task, "cancel")

    assert (await answer).json()["task"] == await api.get(task)


async def test_a_wait_that_runs_out_gives_the_task_and_a_final_task_is_not_waited_for(api, plain):
    task = await api.create(plain)
    path = f"/v1/tasks/{task['id']}"

    assert (await api.client.get(f"{path}?wait=0.05")).json()["task"]["status"] == "pending"
    await api.post(task, "cancel")
    assert (await api.client.get(f"{path}?wait=55", timeout=30)).json()["task"]["status"] == "cancelled"
    for wait, words in (("56", "55"), ("-1", "0"), ("soon", "number")):
        assert words in problems(await api.client.get(f"{path}?wait={wait}"))["wait"]


async def test_a_browser_follows_on_an_api_node_a_task_that_a_worker_runs(start_relay, sim):
    api = await start_relay(role="api")
    request = generic_task(sim, {"polls": 3}, {"interval": 60}, metadata={"user": "private"}, saveFiles=True)
    created = (await send(api, request)).json()
    task, token = created["task"], created["readToken"]

    async with api.client_with(None) as browser, streaming(browser, task, token=token) as (response, events):
        seen = [await anext(events)]
        waited = asyncio.create_task(
            browser.get(f"/v1/tasks/{task['id']}", params={"token": token, "wait": 55})
        )
        await waiting(api, 2)
        worker = await start_relay(role="worker")
        assert (await waited).json()["task"]["status"] in ("processing", "polling")
        while seen[-1]["status"] != "completed":
            seen.append(await anext(events))
            if seen[-1]["status"] == "polling":
                await worker.advance(60)
        assert await anext(events, None) is None

    states = [(event["status"], event["progress"]) for event in seen]
    assert states[0] == ("pending", None) and states[-1] == ("completed", 100)
    assert len(set(states)) == len(states) and any(0 < (progress or 0) < 100 for _, progress in states)
    assert response.headers["content-type"].startswith("text/event-stream")
    assert response.headers["access-control-allow-origin"] == "*"
    owners = await api.get(task)
    assert (seen[-1]["result"], seen[-1]["files"]) == (owners["result"], owners["files"]) and owners["files"]
    for event in seen:
        assert_fits(event, "PublicTask")
    assert not any(
        word in json.dumps(seen) for word in ("lighthouse", "private", "/v1/generate", "Authorization")
    )


async def test_a_stream_on_a_final_task_gives_it_once_and_tells_a_reconnecting_browser_to_stop(api, plain):
    task = await api.create(plain)
    await api.post(task, "cancel")
    path = f"/v1/tasks/{task['id']}/stream"

    data, event_id, *rest = (await api.client.get(path)).text.split("\n")

    assert json.loads(data.removeprefix("data: ")) == {"task": await api.get(task)}
    assert (event_id, rest) == ("id: final", ["", ""])
    assert (await api.client.get(path, headers={"Last-Event-ID": "final"})).status_code == 204


async def test_pages_may_read_answers_to_a_token_and_never_send_a_key(api, plain):
    created = (await send(api, plain)).json()
    path = f"/v1/tasks/{created['task']['id']}"

    async with api.client_with(None) as browser:
        preflight = await browser.options(f"{path}/stream", headers={"Access-Control-Request-Method": "GET"})
        shown = await browser.get(path, params={"token": created["readToken"]})
        wrong = await browser.get(path, params={"token": created["readToken"][:-1]})
        await api.post(created["task"], "cancel")
        by_key = await api.client.delete(path)
        gone = await browser.get(path, params={"token": created["readToken"]})

    assert_fits(shown.json(), "PublicTaskAnswer")
    refusal(wrong, 401, "unauthorized")
    refusal(gone, 404, "task_not_found")
    assert {r.headers["access-control-allow-origin"] for r in (preflight, shown, wrong, gone)} == {"*"}
    assert "access-control-allow-origin" not in by_key.headers
    assert not any(name in preflight.headers["access-control-allow-headers"] for name in ("Key", "Auth", "*"))


async def test_a_stream_ends_when_its_task_is_erased_or_its_key_is_revoked(api, plain, monkeypatch):
    monkeypatch.setattr(callers, "CACHE_SECONDS", 0)
    erased, kept, key = await api.create(plain), await api.create(plain), await api.new_team("default")

    async with streaming(api.client, erased) as (_, events):
        await anext(events)
        await api.sql("DELETE FROM pollrelay.tasks WHERE id = %s", erased["id"])
        assert await anext(events, None) is None
    async with api.client_with(key) as client, streaming(client, kept) as (_, events):
        await anext(events)
        await api.node.store.teams.revoke_key(key)
        await set_progress(api, kept, 10)
        assert await anext(events, None) is None


async def test_a_stream_outlasts_the_loss_of_the_nodes_connections(api, plain):
    task = await api.create(plain)
    async with streaming(api.client, task) as (_, events):
        await anext(events)
        await api.sql(
            "SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity "
            "WHERE datname = current_database() AND pid <> pg_backend_pid()"
        )
        await set_progress(api, task, 10)

        assert (await anext(events))["progress"] == 10


async def test_a_node_that_stops_answers_its_waits_and_ends_its_streams(api, plain):
    task = await api.create(plain)
    async with streaming(api.client, task) as (_, events):
        answer = asyncio.create_task(api.client.get(f"/v1/tasks/{task['id']}?wait=55", timeout=30))
        await waiting(api, 2)

        api.node.services.watcher.close()

        assert [event["status"] async for event in events] == [(await answer).json()["task"]["status"]]


async def test_clients_that_hang_up_leave_nothing_behind(api, plain):
    task = await api.create(plain)

    async def visit():
        paths = [f"/v1/tasks/{task['id']}{rest}" for rest in ("?wait=55", "/stream")] * 10
        connections = [await open_request(api, f"GET {path} HTTP/1.1") for path in paths]
        await waiting(api, len(paths))
        for _, writer in connections:
            writer.transport.abort()
        await eventually(lambda: api.node.services.watcher.waiting == 0, timeout=30)

    await visit()  # The first visit starts what all streams share.
    before = asyncio.all_tasks()
    await visit()

    await eventually(lambda: asyncio.all_tasks() <= before, describe=lambda: asyncio.all_tasks() - before)


async def test_a_thousand_open_streams_share_a_few_connections_and_all_get_the_end(api, plain):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(4096, hard)), hard))
    task = await api.create(plain)
    line = f"GET /v1/tasks/{task['id']}/stream HTTP/1.1"
    connections = [await open_request(api, line, "Connection: close") for _ in range(1000)]
    await waiting(api, 1000)

    [(held,)] = await api.sql("SELECT count(*) FROM pg_stat_activity WHERE datname = current_database()")
    assert held < 20
    await api.post(task, "cancel")

    for reader, writer in connections:
        stream = await reader.read()
        assert (stream.count(b"data: "), stream.count(b'"status":"cancelled"')) == (2, 1)
        writer.close()


async def test_a_page_may_send_conditional_headers_but_no_api_key_to_any_route_open_to_browsers(api):
    for path in ("/v1/tasks/a", "/v1/tasks/a/stream", "/v1/tasks/a/result", "/v1/files/a/b"):
        allowed = set((await api.client.options(path)).headers["access-control-allow-headers"].split(", "))

        assert allowed >= {"Range", "If-Range", "If-None-Match", "Last-Event-ID"}
        assert not allowed & {"X-API-Key", "Authorization", "*"}
