"""AsyncQueue's callbacks, signals and signed submits."""

import hmac
import json
import re

import pytest

from tests.support.raw_server import hang_up, held, response
from tests.support.relay import WEBHOOK_SECRET
from tests.support.requests import PROVIDER_KEY, generic_task

PLACEHOLDER = "{asyncqueue_callback_url}"


@pytest.fixture
async def anyone(relay):
    async with relay.client_with(None) as client:
        yield client


@pytest.fixture
async def worker(serve):
    return await serve(response(202, b'{"accepted": true}'))


async def create(relay, target, until="waiting", **fields):
    answer = await relay.client.post(
        "/v1/tasks", json={"targetUrl": target.url, "waitForSignal": True} | fields
    )
    assert answer.status_code == 201, answer.text
    created = answer.json()
    await relay.until(created["task"], lambda task: task["status"] == until, skip=False)
    return created


def signal(client, created, **body):
    return client.post(f"/v1/signals/{created['signalToken']}", json={"status": "completed"} | body)


async def test_asyncqueues_fal_example_ends_with_the_callbacks_body(relay, sim, receiver):
    sim.script(seconds=0.05)
    request = {
        "targetUrl": f"{sim.url}/fal-ai/flux/dev?fal_webhook={PLACEHOLDER}",
        "headers": {"Authorization": f"Key {PROVIDER_KEY}"},
        "body": json.dumps({"prompt": "A lighthouse"}),
        "waitForSignal": True,
        "maxWaitTime": 600,
        "onCompleteUrl": receiver.url,
    }
    created = (await relay.client.post("/v1/tasks", json=request)).json()

    task = await relay.delivered(created["task"], skip=False)

    assert re.fullmatch("[0-9a-f]{64}", created["task"]["callbackId"])
    assert created["callbackUrl"] == f"{relay.url}/v1/callbacks/{created['task']['callbackId']}"
    assert (task["status"], task["maxWaitTime"], task["timeout"], task["teamId"]) == (
        "completed",
        600,
        120,
        "1",
    )
    assert json.loads(task["result"]["body"])["status"] == "OK"
    assert (task["result"]["statusCode"], sim.calls_of("poll")) == (200, [])
    assert receiver.deliveries[0].event["task"]["result"] == task["result"]


async def test_a_signal_completes_the_task_and_a_repeat_changes_nothing(relay, worker, anyone):
    created = await create(relay, worker, body={"secret prompt": 1})

    first = await anyone.post(
        f"/v1/signals/{created['signalToken']}", content=b'{"Status": "Completed", "result": {"n": 1.50}}'
    )
    task = await relay.ended(created["task"], skip=False)
    again = await signal(anyone, created, status="failed")

    assert (first.status_code, again.status_code, task["result"]["body"]) == (200, 200, '{"n":1.50}')
    by_token = await anyone.get(f"/v1/tasks/{task['id']}", params={"token": created["readToken"]})
    assert again.json() == by_token.json()
    assert (await relay.get(task), task["startResult"]["body"]) == (task, '{"accepted": true}')
    assert [event["type"] for event in await relay.events(task)][2:] == [
        "task.waiting",
        "signal.received",
        "task.completed",
    ]


async def test_a_signal_can_fail_the_task_and_resume_waits_for_a_new_one(relay, worker, anyone):
    created = await create(relay, worker, headers={"X-Key": PROVIDER_KEY})
    await signal(anyone, created, status="failed", error=f"Bad {PROVIDER_KEY}")
    task = await relay.ended(created["task"], skip=False)
    assert (task["errorCode"], task["error"]) == ("provider_failed", "Bad ***")

    assert (await relay.post(task, "resume")).json()["task"]["status"] == "waiting"
    await signal(anyone, created, result="approved")

    assert (await relay.ended(task, skip=False))["result"]["body"] == "approved"
    assert len(worker.requests) == 1


async def test_a_signal_before_the_submits_answer_counts(relay, serve, anyone):
    slow, release = held(response(202))
    worker = await serve(slow)
    created = await create(relay, worker, until="processing")

    early = await signal(anyone, created, result=7)
    release.set()

    assert early.json()["task"]["status"] == "processing"
    assert (await relay.ended(created["task"], skip=False, timeout=20))["result"]["body"] == "7"


async def test_a_signal_before_the_submit_counts(relay, worker, anyone):
    created = await create(relay, worker, until="delayed", delayUntil="2200-01-01")

    await signal(anyone, created, result=7)

    assert ((await relay.ended(created["task"]))["result"]["body"], len(worker.requests)) == ("7", 1)


async def test_a_signal_after_the_timeout_is_kept_for_resume(relay, worker, anyone):
    created = await create(relay, worker, maxWaitTime=7 * 24 * 3600)
    task = await relay.ended(created["task"])
    assert (task["status"], "maxWaitTime" in task["error"]) == ("timeout", True)

    assert (await signal(anyone, created, result=7)).json()["task"]["status"] == "timeout"
    await relay.post(task, "resume")

    assert (await relay.ended(task, skip=False))["result"]["body"] == "7"


async def test_a_signal_settles_a_submit_whose_outcome_is_unknown(relay, serve, anyone):
    worker = await serve(hang_up)
    created = await create(relay, worker, until="failed")

    await relay.post(created["task"], "resume")
    await signal(anyone, created, result=7)

    assert ((await relay.ended(created["task"], skip=False))["status"], len(worker.requests)) == (
        "completed",
        1,
    )


@pytest.mark.parametrize(("status", "code"), [(400, "submit_rejected"), (500, "submit_outcome_unknown")])
async def test_a_submit_that_is_not_accepted_does_not_wait(relay, serve, status, code):
    worker = await serve(response(status))
    created = await create(relay, worker, until="failed")

    assert ((await relay.get(created["task"]))["errorCode"], len(worker.requests)) == (code, 1)


async def test_a_task_that_polls_takes_a_signal_and_takes_a_callback_as_a_hint(relay, serve, anyone):
    provider = await serve({"job_id": "j"}, {"status": "running"})
    request = generic_task(provider, config={"interval": 60}, maxWaitTime=5000)
    created = await create(relay, provider, until="polling", **request)

    await anyone.post(created["callbackUrl"], json={"status": "done", "output": "forged"})
    task = await relay.until(created["task"], lambda task: task["pollCount"], skip=False)
    assert (task["status"], task["pollConfig"]["maxDuration"]) == ("polling", 5000)
    await signal(anyone, created, result={"not at": "resultPath"})

    assert json.loads((await relay.ended(task, skip=False))["result"]["body"]) == {"not at": "resultPath"}


async def test_a_handshake_or_a_look_at_the_url_does_not_complete_the_task(relay, worker, anyone):
    created = await create(relay, worker)

    handshake = await anyone.post(created["callbackUrl"], json={"challenge": "abc"})
    look = await anyone.get(created["callbackUrl"])

    assert (handshake.json(), look.json()["task"]["status"]) == ({"challenge": "abc"}, "waiting")


@pytest.mark.parametrize("content", [b"\xff\x00 not JSON", json.dumps([0.5] * 400_000).encode()], ids=len)
async def test_a_callbacks_bytes_are_the_result_exactly(relay, worker, anyone, content):
    created = await create(relay, worker)

    await anyone.put(created["callbackUrl"], content=content)

    task = await relay.ended(created["task"], skip=False)
    assert (await relay.client.get(f"/v1/tasks/{task['id']}/result")).content == content


async def test_a_large_signal_is_read_and_its_files_are_saved(relay, sim, worker, serve, anyone):
    storage = await serve(response(200, b"the file"))
    created = await create(relay, worker, saveFiles=True)

    await signal(anyone, created, result={"url": storage.url, "log": "a" * 400_000})

    assert [file["size"] for file in (await relay.ended(created["task"], skip=False))["files"]] == [8]


async def test_a_bad_signal_or_secret_is_refused_and_changes_nothing(relay, worker, anyone):
    created, plain = await create(relay, worker), await relay.create({"targetUrl": worker.url})
    callback_id = created["task"]["callbackId"]

    assert (await signal(anyone, created, status="done")).json()["details"][0]["field"] == "status"
    for path in (f"signals/{callback_id}", f"callbacks/{created['signalToken']}", "signals/x"):
        assert (await anyone.post(f"/v1/{path}", json={"status": "completed"})).status_code == 404
    assert (await relay.get(created["task"]))["status"] == "waiting"
    assert (plain["callbackId"], plain["waitForSignal"], plain["maxWaitTime"]) == (None, False, 120)


@pytest.mark.parametrize("size", [1, 400_000])
async def test_a_waiting_task_can_be_cancelled_and_its_retry_has_new_secrets(relay, worker, anyone, size):
    created = await create(relay, worker, body={"hook": PLACEHOLDER, "image": "a" * size})
    await relay.post(created["task"], "cancel")

    assert (await signal(anyone, created)).json()["task"]["status"] == "cancelled"
    second = (await relay.post(created["task"], "retry", force=True)).json()

    await worker.received(2)
    assert second["signalToken"] != created["signalToken"]
    assert [json.loads(r.body)["hook"] for r in worker.requests] == [
        c["callbackUrl"] for c in (created, second)
    ]


@pytest.mark.parametrize("body", [None, "small", "a" * 400_000], ids=["none", "small", "large"])
async def test_each_attempt_of_a_plain_submit_is_signed(relay, serve, body):
    target = await serve(response(503), response(200))

    await relay.run({"targetUrl": target.url, "body": body})

    assert len(target.requests) == 2
    for request in target.requests:
        at, digest = re.fullmatch(r"t=(\d+),v1=(\w+)", request.headers["x-asyncqueue-signature"]).groups()
        assert (
            digest
            == hmac.new(WEBHOOK_SECRET.encode(), f"{at}.".encode() + request.body, "sha256").hexdigest()
        )


async def test_a_submit_to_a_provider_is_not_signed(relay, sim):
    await relay.run(generic_task(sim))

    assert not [call for call in sim.calls if "x-asyncqueue-signature" in call.headers]


async def test_a_web_page_can_send_a_signal_and_read_a_refusal(relay, worker, anyone):
    created = await create(relay, worker)

    preflight = await anyone.options(f"/v1/signals/{created['signalToken']}")
    answers = [preflight, await signal(anyone, created, status="?"), await signal(anyone, created)]

    assert preflight.headers["access-control-allow-methods"] == "POST"
    assert [answer.headers["access-control-allow-origin"] for answer in answers] == ["*"] * 3
