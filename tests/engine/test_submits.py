"""A submit is sent again only when it surely made no job."""

import json

import pytest

from tests.support.raw_server import hang_up, refusing_port, response
from tests.support.requests import PROVIDER_KEY, fal_task, generic_task

DONE = {"status": "done", "output": 1}


def with_faults(sim, *faults, **fields):
    return generic_task(sim, {"tag": "job", "faults": {"submit": list(faults)}}, **fields)


async def waits(relay, task, type="submit.error"):
    return [event["data"]["retryInSeconds"] for event in await relay.events(task) if event["type"] == type]


@pytest.mark.parametrize("fault", ["hangup", "stall", "cut", "gateway", 502, 501, 520, 524])
async def test_a_submit_that_may_have_made_a_job_is_not_sent_again(relay, sim, fault):
    task = await relay.run(with_faults(sim, fault, timeout=1 if fault == "stall" else 60))

    assert (task["status"], task["errorCode"]) == ("failed", "submit_outcome_unknown")
    assert "not sent again" in task["error"]
    assert len(sim.calls_of("submit")) == 1


async def test_retry_unknown_sends_it_again_within_max_retries(relay, sim):
    task = await relay.run(with_faults(sim, "hangup", "gateway", retryUnknown=True))
    assert (task["status"], task["retryCount"]) == ("completed", 2)

    hopeless = {"tag": "other", "faults": {"submit": [{"name": "hangup", "times": 9}]}}
    task = await relay.run(generic_task(sim, hopeless, retryUnknown=True, maxRetries=1))
    assert (task["errorCode"], len(sim.calls_of("submit", "other"))) == ("submit_outcome_unknown", 2)


@pytest.mark.parametrize(("fields", "status"), [({}, "completed"), ({"retryUnknown": False}, "failed")])
async def test_a_get_is_safe_to_repeat_unless_the_caller_says_otherwise(relay, serve, fields, status):
    provider = await serve(response(504), {"ok": True})

    task = await relay.run({"targetUrl": provider.url, "method": "GET"} | fields)

    assert task["status"] == status
    assert (task["startResult"] is None) == (status == "completed")


@pytest.mark.parametrize(
    ("fields", "connections"),
    [
        ({}, [1, 2]),
        ({"retryUnknown": True, "maxRetries": 0}, [1, 2]),
        ({"retryUnknown": True, "maxRetries": 1}, [1, 1, 2]),
    ],
)
async def test_only_a_submit_that_can_be_repeated_uses_the_pool(relay, serve, fields, connections):
    provider = await serve({"ok": True}, hang_up)

    await relay.run({"targetUrl": provider.url} | fields)
    task = await relay.run({"targetUrl": provider.url} | fields)

    assert task["errorCode"] == "submit_outcome_unknown"
    assert [request.connection for request in provider.requests] == connections


@pytest.mark.parametrize("status", [408, 425, 503, 529])
async def test_an_answer_that_means_no_job_is_retried(relay, sim, status):
    task = await relay.run(with_faults(sim, status))

    assert (task["status"], task["retryCount"], len(sim.jobs)) == ("completed", 1, 1)


@pytest.mark.parametrize(("backoff", "expected"), [("exponential", [1, 2, 4, 8]), ("linear", [1, 2, 3, 4])])
async def test_retries_back_off_and_then_fail_with_the_providers_message(relay, serve, backoff, expected):
    provider = await serve(response(503, b'{"error": "Overloaded"}'))

    task = await relay.run(generic_task(provider, maxRetries=4, retryBackoff=backoff))

    assert (task["errorCode"], task["retryCount"], len(provider.requests)) == ("submit_failed", 4, 5)
    assert "Overloaded" in task["error"]
    assert await waits(relay, task) == pytest.approx([wait * 1.05 for wait in expected], rel=0.06)


async def test_a_task_can_name_its_own_retry_statuses(relay, sim):
    assert (await relay.run(with_faults(sim, 502, 409, retryStatuses=[502, 409])))["status"] == "completed"

    strict = generic_task(sim, {"tag": "strict", "faults": {"submit": [500]}}, retryStatuses=[])
    assert (await relay.run(strict))["errorCode"] == "submit_outcome_unknown"


async def test_a_provider_that_cannot_be_reached_is_retried(relay):
    with refusing_port() as port:
        task = await relay.run({"targetUrl": f"http://127.0.0.1:{port}/", "maxRetries": 2})

    assert (task["errorCode"], task["retryCount"]) == ("submit_failed", 2)
    assert "Could not connect" in task["error"]


async def test_retry_after_is_honoured_on_a_retried_submit(relay, sim):
    task = await relay.run(with_faults(sim, {"status": 503, "headers": {"Retry-After": "40"}}))

    assert await waits(relay, task) == [40]


async def test_429s_spend_no_retries_and_hold_no_worker(relay, sim):
    task = await relay.create(with_faults(sim, {"status": 429, "times": 8}, maxRetries=0))
    waiting = await relay.until(task, lambda task: task["waitingFor"] == "rateLimit")
    assert waiting["status"] == "pending"

    task = await relay.ended(task)

    assert (task["status"], task["retryCount"]) == ("completed", 0)
    assert (len(sim.calls_of("submit")), len(sim.jobs)) == (9, 1)


async def test_an_hour_of_429s_is_rate_limited(relay, serve):
    provider = await serve(response(429, b"Slow down", {"Retry-After": 1000}))

    task = await relay.run(generic_task(provider))

    assert (task["errorCode"], len(provider.requests)) == ("rate_limited", 5)
    assert "Slow down" in task["error"]


async def test_a_rejected_submit_fails_with_the_providers_message_and_no_key(relay, serve):
    provider = await serve(
        response(401, json.dumps({"error": {"message": f"Bad key {PROVIDER_KEY}"}}).encode())
    )

    task = await relay.run(generic_task(provider))

    assert (task["errorCode"], task["startResult"]["statusCode"]) == ("submit_rejected", 401)
    assert "Bad key ***" in task["error"]
    assert PROVIDER_KEY not in json.dumps([task, await relay.events(task)])


@pytest.mark.parametrize("status", [200, 404, 422])
async def test_a_plain_task_completes_with_the_response(relay, serve, status):
    provider = await serve(response(status, b"plain text", {"X-Request-Id": "r1"}))

    task = await relay.run({"targetUrl": provider.url})

    result = task["result"]
    assert (task["status"], result["statusCode"], result["body"]) == ("completed", status, "plain text")
    assert result["headers"]["x-request-id"] == "r1"


async def test_an_answer_without_the_job_id_names_the_variable_and_the_fields(relay, serve):
    provider = await serve({"error": "No credit", "data": {"balance": 0}})

    task = await relay.run(generic_task(provider))

    assert (task["errorCode"], len(provider.requests)) == ("template_unresolved", 1)
    for part in ("{startResult.body.job_id}", "data.balance", "No credit"):
        assert part in task["error"]


async def test_a_fail_rule_reads_the_submits_answer(relay, serve):
    provider = await serve({"base": {"code": 1008, "msg": "No credit"}, "job_id": ""})
    config = {
        "failWhen": {"path": "base.code", "notIn": 0},
        "errorPath": "base.msg",
        "errorCodePath": "base.code",
    }

    task = await relay.run(generic_task(provider, config=config))

    assert (task["errorCode"], task["error"], task["providerErrorCode"]) == (
        "provider_failed",
        "No credit",
        "1008",
    )
    assert len(provider.requests) == 1


@pytest.mark.parametrize(("first", "calls"), [(DONE, 1), ({"status": "done"}, 2), ({"status": "queued"}, 2)])
async def test_check_submit_finishes_without_a_poll_only_if_the_result_is_there(relay, serve, first, calls):
    provider = await serve({"job_id": "j"} | first, DONE)

    task = await relay.run(generic_task(provider, config={"checkSubmit": True}))

    assert (task["status"], task["result"]["body"], len(provider.requests)) == ("completed", "1", calls)


async def test_a_server_that_drops_reused_connections_causes_no_unknown_outcome(relay, serve):
    async def once_per_connection(peer):
        if peer.request.ordinal > 1:
            return peer.hang_up()
        return await peer.send(response(200, json.dumps({"job_id": "j"} | DONE).encode()))

    provider = await serve(once_per_connection)

    statuses = [(await relay.run(generic_task(provider)))["status"] for _ in range(4)]

    assert statuses == ["completed"] * 4
    assert sum(request.method == "POST" for request in provider.requests) == 4


async def test_a_large_body_reaches_the_provider_whole(relay, sim):
    body = json.dumps({"image": "A" * 3_000_000})

    task = await relay.run(fal_task(sim, body=body))

    assert task["status"] == "completed"
    assert sim.calls_of("submit")[0].body == body.encode()


async def test_a_redirect_to_an_address_that_is_not_allowed_is_refused(start_relay, serve):
    relay = await start_relay(allow_networks="127.0.0.1/32")
    provider = await serve(response(307))
    provider.answers = [response(307, headers={"Location": f"http://127.0.0.2:{provider.port}/"})]

    task = await relay.run(generic_task(provider))

    assert task["errorCode"] == "address_forbidden"
    assert "POLLRELAY_ALLOW_NETWORKS" in task["error"]


@pytest.mark.parametrize(("redirect", "then"), [(303, 503), (303, 429), (302, 404), (301, 500)])
async def test_an_error_behind_a_redirect_does_not_show_that_no_job_was_made(relay, serve, redirect, then):
    provider = await serve(response(redirect, headers={"Location": "/jobs/7"}), response(then))

    task = await relay.run(generic_task(provider))

    assert (task["errorCode"], f"HTTP {redirect}" in task["error"]) == ("submit_outcome_unknown", True)
    assert [request.method for request in provider.requests] == ["POST", "GET"]
    assert (await relay.post(task, "retry")).json()["code"] == "job_may_be_live"


async def test_an_error_behind_a_307_is_the_submits_own(relay, serve):
    moved = response(307, headers={"Location": "/v2/generate"})
    provider = await serve(moved, response(503), moved, {"job_id": "j"}, DONE)

    task = await relay.run(generic_task(provider))

    assert (task["status"], task["retryCount"]) == ("completed", 1)


@pytest.mark.parametrize(("first", "polls"), [({"url": "/result"}, 0), ({}, 1)])
async def test_check_submit_polls_if_the_result_url_is_not_there_yet(relay, serve, first, polls):
    provider = await serve({"job_id": "j", "status": "done"} | first, DONE | {"url": "/result"})
    config = {"checkSubmit": True, "resultUrlTemplate": "{pollResult.body.url}"}

    task = await relay.run(generic_task(provider, config=config))

    assert (task["status"], task["pollCount"]) == ("completed", polls)
    assert provider.requests[-1].target == "/result"


async def test_a_500_is_repeated_only_for_a_plain_task_or_on_request(relay, serve):
    answers = response(500), {"job_id": "j"}, {"status": "done", "output": 1}
    polled, plain, asked = [await serve(*answers) for _ in range(3)]

    assert (await relay.run(generic_task(polled)))["errorCode"] == "submit_outcome_unknown"
    assert (await relay.run({"targetUrl": plain.url}))["retryCount"] == 1
    assert (await relay.run(generic_task(asked, retryStatuses=[408, 425, 500, 503, 529])))["retryCount"] == 1
    assert len(polled.requests) == 1


@pytest.mark.parametrize("method", ["POST", "PUT", "PATCH", "DELETE"])
async def test_a_redirect_that_may_follow_the_work_never_sends_the_submit_again(relay, serve, method):
    for status in (301, 302, 303):
        moved = response(status, headers={"Location": "/job"})
        provider = await serve(moved, {"job_id": "j"}, {"status": "done", "output": 1})

        assert (await relay.run(generic_task(provider, method=method)))["status"] == "completed"
        assert [(request.method, request.body) for request in provider.requests[1:]] == [("GET", b"")] * 2
