"""What the routes about one task answer in each state, and how a provider's answers are shown."""

import json

from tests.api.support import CONFIG, assert_fits, refusal
from tests.support.raw_server import RawServer, response
from tests.support.requests import generic_task


async def test_each_control_answers_as_the_tasks_state_allows(api, plain):
    task = await api.create(plain | {"pollConfig": CONFIG, "startResult": {"id": "j7"}})
    path = f"/v1/tasks/{task['id']}"
    refusal(await api.post(task, "resume"), 409, "task_not_resumable")
    refusal(await api.post(task, "retry"), 409, "task_not_final")
    refusal(await api.post(task, "redeliver"), 409, "no_webhook")
    refusal(await api.client.delete(path), 409, "task_not_final")

    for action, status in [("cancel", "cancelled"), ("resume", "polling"), *[("cancel", "cancelled")] * 2]:
        answer = await api.post(task, action)
        assert (answer.status_code, answer.json()["task"]["status"]) == (200, status)
        assert_fits(answer.json(), "TaskAnswer")

    refusal(await api.post(task, "retry"), 409, "job_may_be_live")
    retried = await api.post(task, "retry", force="true")
    assert (retried.status_code, retried.json()["task"]["retryOf"]) == (201, task["id"])
    erased = await api.client.delete(path)
    assert (erased.status_code, erased.content) == (204, b"")
    for gone in (path, f"{path}/events", f"{path}/stream"):
        refusal(await api.client.get(gone), 404, "task_not_found")


async def test_a_completed_task_can_be_redelivered_but_not_cancelled_or_resumed(relay, sim, receiver):
    task = await relay.delivered(await relay.create(generic_task(sim, onCompleteUrl=receiver.url)))

    assert task["createdAt"] <= task["startedAt"] <= task["completedAt"]
    refusal(await relay.post(task, "cancel"), 409, "task_not_cancellable")
    refusal(await relay.post(task, "resume"), 409, "task_not_resumable")
    assert (await relay.post(task, "redeliver")).status_code == 202
    none_failed = await relay.client.post("/v1/webhooks/redeliver", json={"since": task["createdAt"]})
    assert (none_failed.status_code, none_failed.json()) == (202, {"count": 0})


async def test_the_result_is_the_json_text_at_the_result_path_with_its_numbers_exact(relay):
    for output in ['{"seed":18446744073709551616123,"score":0.10}', '"https://cdn.example.com/é.png"']:
        poll = f'{{"status": "done", "output": {output}}}'
        answers = response(201, b'{"id": 7}', {"X-Request-Id": "r1"}), response(200, poll.encode())
        async with RawServer(*answers) as provider:
            task = await relay.run(
                {"targetUrl": provider.url, "pollConfig": CONFIG | {"resultPath": "output"}}
            )

        assert (task["result"]["body"], task["lastPoll"]["body"]) == (output, poll)
        start = {"statusCode": 201, "headers": {"x-request-id": "r1"}, "body": '{"id": 7}', "duration": 0}
        assert task["startResult"] | {"duration": 0} == start


async def test_a_result_over_1_mib_is_a_link_on_the_origin_that_the_task_was_posted_to(relay):
    forwarded = {"X-Forwarded-Proto": "https", "X-Forwarded-Host": "relay.example.com, inner"}
    bodies = [json.dumps("x" * (size - 2)).encode() for size in (2**20, 2**20 + 1)]
    async with RawServer(
        *(response(200, b, {"Content-Type": "application/json"}) for b in bodies)
    ) as provider:
        inline = (await relay.run({"targetUrl": provider.url}))["result"]
        created = await relay.client.post("/v1/tasks", json={"targetUrl": provider.url}, headers=forwarded)
        linked = (await relay.ended(created.json()["task"]))["result"]

    assert inline["body"].encode() == bodies[0] and "bodyUrl" not in inline
    assert (linked["body"], linked["contentType"], linked["size"]) == (None, "application/json", 2**20 + 1)
    origin, _, rest = linked["bodyUrl"].partition("/v1/")
    assert origin == "https://relay.example.com"
    assert (await relay.client.get(f"/v1/{rest}")).content == bodies[1]


async def test_a_providers_json_that_is_nested_absurdly_counts_as_junk_and_polling_goes_on(relay):
    deep = b'{"status": "done", "output": ' + b"[" * 600 + b"]" * 600 + b"}"
    answers = [response(200, body) for body in (b'{"id": 7}', deep, b'{"status": "done", "output": 1}')]
    async with RawServer(*answers) as provider:
        task = await relay.run({"targetUrl": provider.url, "pollConfig": CONFIG | {"resultPath": "output"}})

    assert (task["status"], task["pollCount"], task["result"]["body"]) == ("completed", 2, "1")
