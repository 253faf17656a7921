"""The Lambda example, behind a server that makes events as a function URL does."""

import asyncio
import base64
import json
import runpy
import time
from pathlib import Path

import httpx
import pytest

from app.domain.safety.signatures import webhook_headers
from tests.support.raw_server import RawServer, response
from tests.support.relay import API_KEY, WEBHOOK_SECRET

HANDLER = Path(__file__).parents[2] / "examples/aws-lambda/handler.py"


@pytest.fixture(params=["plain", "base64"])
async def function(request, relay, sim, monkeypatch):
    for name, value in {
        "POLLRELAY_URL": relay.url,
        "POLLRELAY_API_KEY": API_KEY,
        "POLLRELAY_WEBHOOK_SECRET": WEBHOOK_SECRET,
        "FAL_URL": sim.url,
        "FAL_KEY": "anything",
    }.items():
        monkeypatch.setenv(name, value)
    example, is_encoded = runpy.run_path(str(HANDLER)), request.param == "base64"

    async def invoke(peer):
        body = base64.b64encode(peer.request.body) if is_encoded else peer.request.body
        event = {
            "rawPath": peer.request.target,
            "headers": peer.request.headers | {"x-forwarded-proto": "http"},
            "isBase64Encoded": is_encoded,
            **({"body": body.decode()} if body else {}),
        }
        answer = await asyncio.to_thread(example["handler"], event, None)
        await peer.send(response(answer["statusCode"], answer["body"].encode(), answer["headers"]))

    with example["relay"]:
        async with RawServer(invoke) as server, httpx.AsyncClient(base_url=server.url, timeout=60) as caller:
            yield caller


def saved(capsys):
    return [json.loads(line) for line in capsys.readouterr().out.splitlines() if line.startswith('{"id"')]


async def test_it_starts_a_job_and_receives_its_result_or_failure(function, relay, sim, capsys):
    for failure in (None, "Too dark"):
        sim.script(polls=1, fail=failure)
        started = await function.post("/jobs", json={"prompt": "Un phare à l'aube"})
        assert started.status_code == 202
        task = await relay.delivered(started.json())

        assert task["webhook"]["status"] == "delivered"
        assert json.loads(task["body"]) == {"prompt": "Un phare à l'aube"}
        image = None if failure else json.loads(task["result"]["body"])["images"][0]["url"]
        assert saved(capsys) == [{"id": task["id"], "image": image, "error": task["error"]}]
    assert "Too dark" in task["error"]


async def test_it_refuses_bad_requests_and_changed_or_stale_webhooks(function, capsys):
    body, now = '{"event":"task.failed","task":{"id":"é","status":"failed"}}'.encode(), int(time.time())
    fresh, stale = (webhook_headers([WEBHOOK_SECRET], "msg_1", at, body) for at in (now, now - 3600))
    answers = [
        await function.post("/webhook", content=body, headers=fresh),
        await function.post("/webhook", content=body + b" ", headers=fresh),
        await function.post("/webhook", content=body, headers=stale),
        await function.post("/webhook"),
        await function.post("/jobs", content="not JSON"),
        await function.get("/"),
    ]
    assert [answer.status_code for answer in answers] == [200, 400, 400, 400, 400, 404]
    assert [entry["id"] for entry in saved(capsys)] == ["é"]
