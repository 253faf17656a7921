"""Tasks that wait for a signal, and signals sent with no API key."""

import asyncio
import json
from datetime import UTC, datetime

import httpx
import pytest
from pollrelay_client import APIError, Task, TaskFailedError, WaitTimeoutError, send_signal, send_signal_async

from tests.support.raw_server import RawServer, hang_up, response


@pytest.fixture(params=["sync", "async"])
def signal(request):
    if request.param == "async":
        return send_signal_async
    return lambda *arguments, **keywords: asyncio.to_thread(send_signal, *arguments, **keywords)


async def waiting_task(client, relay, sim):
    task = await client.create(target_url=f"{sim.url}/v1/echo", wait_for_signal=True, max_wait_time=7200)
    await relay.until({"id": task.id}, lambda shown: shown["status"] == "waiting", skip=False)
    return task


async def test_a_task_waits_until_a_signal_completes_it(client, relay, sim):
    task = await waiting_task(client, relay, sim)
    assert (task.wait_for_signal, task.max_wait_time) == (True, 7200)
    assert task.callback_url == f"{relay.url}/v1/callbacks/{task.callback_id}"
    with pytest.raises(WaitTimeoutError) as unfinished:
        await client.wait(task, timeout=0)
    assert unfinished.value.task_id == task.id
    shown = await client.get(task)
    assert (shown.status, shown.is_final, shown.signal_token) == ("waiting", False, None)

    signalled = await send_signal_async(task.signal_token, result={"approved": True}, url=relay.url)

    final = await client.wait(task)
    assert (signalled.id, final.output) == (task.id, {"approved": True})
    assert (final.signal_token, final.callback_url) == (task.signal_token, task.callback_url)
    assert task.signal_token not in repr(final)


async def test_a_signal_fails_a_task_and_its_retry_has_a_token_of_its_own(client, relay, sim):
    task = await waiting_task(client, relay, sim)
    await send_signal_async(task.signal_token, status="failed", error="Not approved.", url=relay.url)

    with pytest.raises(TaskFailedError, match="Not approved"):
        await client.wait(task)
    assert (await client.retry(task)).signal_token not in (None, task.signal_token)
    with pytest.raises(APIError) as unknown:
        await send_signal_async("0" * 64, url=relay.url)
    assert unknown.value.code == "unknown_secret"


async def test_a_signal_is_repeated_when_its_answer_is_lost_and_carries_no_key(signal, monkeypatch):
    sent = []
    answer = response(200, json.dumps({"task": {"id": "t1", "status": "completed"}}).encode())
    send = httpx.Request.__init__

    def noting(self, *arguments, **keywords):
        send(self, *arguments, **keywords)
        sent.append((self.url.path, self.headers.get("authorization"), json.loads(self.content)))

    monkeypatch.setattr(httpx.Request, "__init__", noting)
    monkeypatch.setenv("POLLRELAY_API_KEY", "pr_not_for_signals")
    async with RawServer(hang_up, answer) as server:
        monkeypatch.setenv("POLLRELAY_URL", server.url)
        assert (await signal(" abc\n", result=False)).is_final
    assert sent == [("/v1/signals/abc", None, {"status": "completed", "result": False})] * 2


async def test_a_missing_token_or_an_error_with_success_is_refused_unsent(signal):
    async with RawServer(hang_up) as server:
        for token in (None, "", "../tasks"):
            with pytest.raises(ValueError, match="signal_token"):
                await signal(token, url=server.url)
        with pytest.raises(ValueError, match='status="failed"'):
            await signal("abc", error="No.", url=server.url)


def test_the_expected_time_is_a_datetime_and_an_older_relay_may_leave_fields_out():
    newer = Task.from_json({"id": "t1", "status": "polling", "expectedAt": "2025-01-15T10:00:00.000Z"})
    older = Task.from_json({"id": "t1", "status": "polling"})

    assert newer.expected_at == datetime(2025, 1, 15, 10, tzinfo=UTC)
    assert (older.expected_at, older.team_id, older.wait_for_signal, older.callback_id) == (None,) * 4
