"""What each answer to a poll or a result fetch leads to."""

import asyncio
import gzip
import json
from datetime import datetime

import pytest

from tests.support.raw_server import response
from tests.support.requests import fal_task, generic_task

STARTED = {"job_id": "j1"}
RUNNING = {"status": "running"}
DONE = {"status": "done", "output": {"url": "u"}}
HTML = {"Content-Type": "text/html"}


def seconds_taken(task):
    return (
        datetime.fromisoformat(task["completedAt"]) - datetime.fromisoformat(task["startedAt"])
    ).total_seconds()


async def test_polls_and_fetches_are_each_retried_alone(relay, sim):
    task = await relay.run(
        fal_task(sim, {"polls": 1, "faults": {"poll": [500, 503], "result": [503, "cut"]}})
    )

    assert task["status"] == "completed"
    assert [call.kind for call in sim.calls] == ["submit", *["poll"] * 3, *["result"] * 3]


async def test_an_unlisted_or_missing_status_keeps_polling(relay, serve):
    answers = ({"status": "unknown"}, {"status": "NOT_START"}, {}, response(202), {"status": None}, [])
    provider = await serve(STARTED, *answers, DONE | {"status": "DONE"})

    task = await relay.run(generic_task(provider))

    assert (task["status"], task["pollCount"], task["providerStatus"]) == ("completed", 7, "DONE")


@pytest.mark.parametrize(
    ("config", "running", "done"),
    [
        ({"statusPath": "@statusCode", "doneValues": [200]}, (202, {}), (200, {})),
        ({"statusPath": "@Headers.X-State"}, (200, {"X-State": "busy"}), (200, {"X-State": "done"})),
    ],
    ids=["status code", "header"],
)
async def test_a_change_is_seen_although_the_body_repeats(relay, serve, config, running, done):
    body = b'{"output": 1}'
    answers = [response(status, body, headers) for status, headers in (running, running, done)]

    task = await relay.run(generic_task(await serve(STARTED, *answers), None, config))

    assert (task["status"], task["pollCount"]) == ("completed", 3)


async def test_a_repeated_answer_replaces_an_error_as_the_last_poll(relay, serve):
    provider = await serve(STARTED, RUNNING, RUNNING, response(503), RUNNING)
    task = await relay.create(generic_task(provider))

    task = await relay.until(task, lambda task: task["pollCount"] >= 5)

    assert task["lastPoll"]["statusCode"] == 200


async def test_junk_keeps_polling_and_shows_on_the_timeline(relay, serve):
    bad_gateway = response(502, b"<html><title>Bad gateway</title></html>", HTML)
    provider = await serve(
        STARTED, bad_gateway, response(200, b"<p>Hi", HTML), response(200, b'{"stat'), DONE
    )

    task = await relay.run(generic_task(provider))

    errors = [event["message"] for event in await relay.events(task) if event["type"] == "poll.error"]
    assert task["status"] == "completed"
    assert errors == ["The provider answered HTTP 502: Bad gateway", "The provider's answer is not JSON."]


async def test_errors_back_off_and_retry_after_is_honoured(relay, serve):
    asks_to_wait = response(200, json.dumps(RUNNING).encode(), {"Retry-After": 100})
    provider = await serve(STARTED, response(500), response(500), response(500), asks_to_wait, DONE)

    task = await relay.run(generic_task(provider))

    assert seconds_taken(task) >= 5 + 5 + 10 + 20 + 100


@pytest.mark.parametrize("status", [503, 429])
async def test_retry_after_never_moves_the_last_poll_past_the_deadline(relay, serve, status):
    provider = await serve(STARTED, response(status, headers={"Retry-After": 80_000}), DONE)

    task = await relay.run(generic_task(provider, config={"maxDuration": 100}))

    assert task["status"] == "completed"
    assert 100 <= seconds_taken(task) < 200


async def test_the_interval_grows_toward_max_interval(relay, serve):
    provider = await serve(STARTED, RUNNING)

    task = await relay.run(
        generic_task(provider, config={"interval": 60, "maxInterval": 600, "maxDuration": 7200})
    )

    assert (task["status"], 30 <= task["pollCount"] <= 40) == ("timeout", True)


async def test_an_unchanged_poll_leaves_the_tasks_row_alone(relay, serve):
    task = await relay.create(generic_task(await serve(STARTED, RUNNING)))
    await relay.until(task, lambda task: task["pollCount"] >= 1)
    version = await relay.sql("SELECT xmin::text FROM pollrelay.tasks")

    await relay.until(task, lambda task: task["pollCount"] >= 4)

    assert await relay.sql("SELECT xmin::text FROM pollrelay.tasks") == version


async def test_a_timeout_names_the_last_status_and_leaves_the_job_alone(relay, serve):
    provider = await serve(STARTED, {"status": "succeeded", "output": 1})

    task = await relay.run(generic_task(provider, config={"interval": 60, "maxDuration": 150}))

    assert (task["status"], task["errorCode"], task["pollCount"]) == ("timeout", "poll_timeout", 3)
    assert '"succeeded"' in task["error"]
    assert json.loads(task["lastPoll"]["body"])["status"] == "succeeded"
    assert not any("cancel" in request.target for request in provider.requests)


async def test_a_timeout_names_the_last_error(relay, serve):
    provider = await serve(STARTED, response(500, b"Database on fire"))

    task = await relay.run(generic_task(provider, config={"maxDuration": 20}))

    assert task["status"] == "timeout"
    assert "Database on fire" in task["error"]


@pytest.mark.parametrize(
    ("status", "code"),
    [(401, "auth_failed"), (403, "auth_failed"), (404, "job_not_found"), (422, "poll_rejected")],
)
async def test_five_refusals_in_a_row_end_the_task_and_keep_the_job_id(relay, serve, status, code):
    task = await relay.run(generic_task(await serve(STARTED, response(status, b'{"error": "No"}'))))

    assert (task["errorCode"], task["pollCount"], task["providerJobId"]) == (code, 5, "j1")
    assert task["lastPoll"]["statusCode"] == status


async def test_fewer_refusals_in_a_row_do_no_harm(relay, serve):
    provider = await serve(STARTED, *[response(404)] * 4, RUNNING, *[response(403)] * 4, DONE)

    assert (await relay.run(generic_task(provider)))["status"] == "completed"


async def test_a_nested_failure_wins_over_the_envelopes_success(relay, serve):
    provider = await serve(
        STARTED, {"message": "success", "data": {"state": "error", "why": "Unsafe prompt"}}
    )

    task = await relay.run(
        generic_task(provider, config={"statusPath": "data.state", "errorPath": "data.why"})
    )

    assert (task["errorCode"], task["error"]) == ("provider_failed", "Unsafe prompt")


async def test_replicates_aborted_fails_at_once(relay, serve):
    provider = await serve({})
    started = {"id": "p1", "status": "starting", "urls": {"get": f"{provider.url}/v1/predictions/p1"}}
    provider.answers = [response(201, json.dumps(started).encode()), response(200, b'{"status": "aborted"}')]

    task = await relay.run({"targetUrl": f"{provider.url}/v1/predictions", "provider": "replicate"})

    assert (task["errorCode"], task["pollCount"]) == ("provider_failed", 1)


@pytest.mark.parametrize("output", ["0", "false", "[]", '""', "1.10", "12345678901234567890123", "1e400"])
async def test_any_value_is_a_result_and_its_digits_are_kept(relay, serve, output):
    provider = await serve(STARTED, response(200, f'{{"status": "done", "output": {output}}}'.encode()))

    assert (await relay.run(generic_task(provider)))["result"]["body"] == output


@pytest.mark.parametrize("answer", [{"filtered": "Unsafe"}, {"output": None}])
async def test_done_without_output_keeps_the_providers_body(relay, serve, answer):
    task = await relay.run(generic_task(await serve(STARTED, {"status": "done"} | answer)))

    assert (task["errorCode"], task["result"]) == ("result_missing", None)
    assert json.loads(task["lastPoll"]["body"]) == {"status": "done"} | answer


@pytest.mark.parametrize(
    ("encode", "headers"),
    [
        (lambda text: text.encode("utf-8-sig"), {}),
        (lambda text: text.encode("utf-16"), {"Content-Type": "application/json; charset=utf-16"}),
        (lambda text: text.encode("latin-1"), {"Content-Type": "application/json; charset=ISO-8859-1"}),
        (lambda text: text.encode(), {"Content-Type": "text/html; charset=ISO-8859-1"}),
        (lambda text: gzip.compress(text.encode()), {"Content-Encoding": "gzip"}),
        (lambda text: text.replace("}", ', "score": NaN, "log": "a\nb"}').encode(), {}),
    ],
    ids=["bom", "utf-16", "latin-1", "mislabelled", "gzip", "loose"],
)
async def test_json_is_read_as_providers_send_it(relay, serve, encode, headers):
    provider = await serve(STARTED, response(200, encode('{"status": "done", "output": "café"}'), headers))

    assert json.loads((await relay.run(generic_task(provider)))["result"]["body"]) == "café"


async def test_nul_and_invalid_text_end_properly_beside_their_neighbours(relay, serve, receiver):
    hostile = rb"a\u0000b\ud800" + b"\x00\xff"
    headers = {"Content-Type": "application/json", "X-Odd": "\xff"}
    config = {"metaPaths": {"note": "note"}, "errorCodePath": "note", "checkSubmit": True}
    bodies = {
        b'{"job_id": "%s", "status": "done", "output": "%s", "note": "%s"}': "completed",
        b'{"job_id": "%s", "status": "error", "error_message": "%s", "note": "%s"}': "failed",
        b'{"job_id": "%s", "status": "%s", "note": "%s"}': "timeout",
        b'{"job_id": "j", "status": "done", "output": 1}': "completed",
    }
    providers = [await serve(response(200, body.replace(b"%s", hostile), headers)) for body in bodies]
    requests = [
        generic_task(
            provider, None, config | {"maxDuration": 5}, onCompleteUrl=receiver.url, metadata={"\0": "\0"}
        )
        for provider in providers
    ]

    tasks = [await relay.delivered(task) for task in await asyncio.gather(*map(relay.create, requests))]

    assert [task["status"] for task in tasks] == list(bodies.values())
    assert all(delivery.verified and delivery.event for delivery in receiver.deliveries)


@pytest.mark.parametrize(
    ("job_id", "target"),
    [
        ("a/" * 149 + "zz", "/v1/jobs/" + "a/" * 149 + "zz"),
        ("a?b=c#d", "/v1/jobs/a%3Fb=c%23d"),
        (12345678901234567890123, "/v1/jobs/12345678901234567890123"),
    ],
    ids=["slashes", "query", "long number"],
)
async def test_a_job_id_stays_in_its_place(relay, serve, job_id, target):
    provider = await serve({"job_id": job_id}, DONE)

    task = await relay.run(generic_task(provider))

    assert (provider.requests[1].target, task["providerJobId"]) == (target, str(job_id))


async def test_a_job_id_cannot_climb_the_path(relay, serve):
    provider = await serve({"job_id": "../../admin"}, DONE)

    task = await relay.run(generic_task(provider))

    assert (task["errorCode"], len(provider.requests)) == ("template_unresolved", 1)


@pytest.mark.parametrize("is_absolute", [True, False])
async def test_an_empty_202_is_polled_at_its_operation_location(relay, serve, is_absolute):
    provider = await serve(DONE)
    location = (provider.url if is_absolute else "") + "/operations/7?api-version=1"
    provider.answers.insert(0, response(202, headers={"Operation-Location": location}))

    task = await relay.run(
        generic_task(provider, config={"urlTemplate": "{startResult.headers.Operation-Location}"})
    )

    assert (task["status"], provider.requests[1].target) == ("completed", "/operations/7?api-version=1")


async def test_a_poll_can_follow_the_url_in_the_poll_before(relay, serve):
    provider = await serve(STARTED, RUNNING | {"next": "/second"}, RUNNING, DONE)
    config = {"urlTemplate": ["{pollResult.body.next}", "/first"]}

    await relay.run(generic_task(provider, config=config))

    assert [request.target for request in provider.requests[1:]] == ["/first", "/second", "/second"]


async def test_progress_and_meta_are_shown_while_the_job_runs(relay, serve):
    provider = await serve(STARTED | {"billing": "b1"}, RUNNING | {"progress": 0.4, "usage": {"frames": 3}})
    config = {"progressScale": 1, "metaPaths": {"usage": "usage", "billingId": "startResult.billing"}}

    task = await relay.until(
        await relay.create(generic_task(provider, config=config)), lambda t: t["progress"]
    )

    assert (task["status"], task["progress"], task["providerStatus"]) == ("polling", 40, "running")
    assert task["providerMeta"] == {"billingId": "b1", "usage": {"frames": 3}}


@pytest.mark.parametrize(
    ("answer", "code", "text"),
    [
        (response(422, b'{"detail": [{"loc": ["body"], "msg": "Too long"}]}'), "provider_failed", "Too long"),
        (response(403, b"Expired"), "auth_failed", "Expired"),
        (response(503, b"Busy"), "result_fetch_failed", "Busy"),
        (response(429, b"Slow"), "result_fetch_failed", "Slow"),
    ],
    ids=["422", "403", "503", "429"],
)
async def test_a_failed_result_fetch_shows_its_message(relay, serve, answer, code, text):
    provider = await serve(STARTED, DONE, answer)

    task = await relay.run(generic_task(provider, config={"resultUrlTemplate": "/result", "resultPath": ""}))

    assert (task["errorCode"], text in task["error"], task["pollCount"]) == (code, True, 1)
    assert (seconds_taken(task) >= 120) == (code == "result_fetch_failed")


async def test_an_answer_past_the_size_limit_ends_the_task(start_relay, sim):
    relay = await start_relay(max_response_bytes=100_000)

    task = await relay.run(generic_task(sim, {"faults": {"poll": ["endless"]}}))

    assert task["errorCode"] == "response_too_large"


@pytest.mark.parametrize("status", [404, 409])
async def test_a_result_that_is_announced_before_it_can_be_had_is_fetched_again(relay, serve, status):
    provider = await serve({"job_id": "j"}, {"status": "done"}, response(status), {"output": 7})

    task = await relay.run(generic_task(provider, config={"resultUrlTemplate": "/result"}))

    assert task["result"]["body"] == "7"


async def test_an_answer_that_streams_without_end_is_cut_off_at_max_duration(relay, serve, monkeypatch):
    async def stream(peer):
        await peer.send(b"HTTP/1.1 200 OK\r\n\r\n")
        while True:
            await peer.send(b" " * 2048)
            await asyncio.sleep(0.02)

    monkeypatch.setattr("app.outbound.client._LEAST_SECONDS_FOR_BODY", 0.2)
    provider = await serve({"job_id": "j"}, stream)

    task = await relay.run(generic_task(provider, config={"interval": 1, "maxDuration": 1.5}))

    assert (task["status"], task["pollCount"]) == ("timeout", 1)


async def test_a_password_with_a_bracket_works_with_a_relative_url(relay, serve):
    provider = await serve({"job_id": "j"}, {"status": "done", "output": 1})
    target = provider.url.replace("//", "//me:pa[ssword99@")

    task = await relay.run(generic_task(provider, targetUrl=target, headers={}))

    assert task["status"] == "completed"
    assert provider.requests[1].headers["authorization"] == provider.requests[0].headers["authorization"]
