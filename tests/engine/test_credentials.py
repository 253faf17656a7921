"""A provider's key goes only where it belongs, and is never shown or stored in the clear."""

import json

import pytest

from tests.support.raw_server import response
from tests.support.relay import API_KEY, WEBHOOK_SECRET
from tests.support.requests import PROVIDER_KEY, generic_task

DONE = {"status": "done", "output": 1}
AT_GIVEN_URL = {"urlTemplate": "{startResult.body.url}"}


def got_key(server):
    return any(PROVIDER_KEY in str(request.headers) for request in server.requests)


async def store_token(relay, **fields):
    answer = await relay.client.post(
        "/v1/tokens", json={"name": "key", "value": f"Bearer {PROVIDER_KEY}"} | fields
    )
    return answer.json()["token"]["id"]


async def test_a_poll_url_on_another_origin_gets_no_call_and_the_error_names_the_cure(relay, serve):
    elsewhere = await serve(DONE)
    provider = await serve({"url": elsewhere.url + "/job"})

    task = await relay.run(generic_task(provider, config=AT_GIVEN_URL))

    assert (task["errorCode"], elsewhere.requests) == ("credential_host_refused", [])
    assert f'add "127.0.0.1:{elsewhere.port}" to pollConfig.credentialHosts' in task["error"]


async def test_a_look_alike_of_an_allowed_host_gets_no_credential(relay, serve):
    elsewhere = await serve(DONE)
    provider = await serve({})
    look_alike = f"http://127.0.0.1:{provider.port}@127.0.0.1:{elsewhere.port}/job"
    provider.answers = [response(200, json.dumps({"url": look_alike}).encode())]

    task = await relay.run(generic_task(provider, config=AT_GIVEN_URL))

    assert (task["errorCode"], elsewhere.requests) == ("credential_host_refused", [])


@pytest.mark.parametrize("how", ["credentialHosts", "written out"])
async def test_a_host_that_the_config_names_gets_the_credential(relay, serve, how):
    elsewhere = await serve(DONE)
    provider = await serve({"url": elsewhere.url + "/job"})
    listed = AT_GIVEN_URL | {"credentialHosts": [f"127.0.0.1:{elsewhere.port}"]}

    task = await relay.run(
        generic_task(provider, None, listed if how != "written out" else {"urlTemplate": elsewhere.url})
    )

    assert (task["status"], got_key(elsewhere)) == ("completed", True)


async def test_only_the_headers_that_the_config_names_are_forwarded(relay, serve):
    provider = await serve({"job_id": "j"}, DONE)
    headers = {"Authorization": "Bearer secret-1", "X-Team": "secret-2", "X-Other": "secret-3"}
    config = {
        "forwardAuth": False,
        "forwardHeaders": ["x-team"],
        "headers": {"X-Job": "{startResult.body.job_id}"},
    }

    await relay.run(generic_task(provider, None, config, headers=headers))

    polled = provider.requests[1].headers
    assert (polled["x-team"], polled["x-job"]) == ("secret-2", "j")
    assert not {"authorization", "x-other"} & polled.keys()


async def test_a_result_elsewhere_is_fetched_without_any_credential(relay, serve):
    storage = await serve({"images": []})
    provider = await serve({"job_id": "j"}, DONE | {"url": storage.url})
    config = {
        "resultUrlTemplate": "{pollResult.body.url}",
        "resultPath": "",
        "headers": {"X-Key": PROVIDER_KEY},
    }

    task = await relay.run(generic_task(provider, config=config))

    assert (task["status"], got_key(provider), got_key(storage)) == ("completed", True, False)


async def test_a_redirect_to_another_origin_drops_credentials_and_no_cookie_is_kept(relay, serve):
    elsewhere = await serve(DONE)
    started = response(200, b'{"job_id": "j"}', {"Set-Cookie": "session=abc"})
    provider = await serve(started, response(302, headers={"Location": elsewhere.url}))

    task = await relay.run(generic_task(provider))

    assert (task["status"], got_key(elsewhere)) == ("completed", False)
    assert "cookie" not in provider.requests[1].headers
    assert "set-cookie" not in task["startResult"]["headers"]


@pytest.mark.parametrize("stored", [False, True], ids=["in the header", "stored"])
async def test_a_key_that_the_provider_echoes_is_masked_everywhere(relay, serve, receiver, stored):
    echo = {"status": f"waiting {PROVIDER_KEY}", "note": PROVIDER_KEY, "error_message": f"Bad {PROVIDER_KEY}"}
    started = response(200, json.dumps({"job_id": "j"} | echo).encode(), {"X-Echo": PROVIDER_KEY})
    provider = await serve(started, echo, response(500, PROVIDER_KEY.encode()), echo | {"status": "error"})
    headers = {"Authorization": await store_token(relay) if stored else f"Bearer {PROVIDER_KEY}"}
    config = {"metaPaths": {"note": "note"}, "errorCodePath": "note"}

    task = await relay.delivered(
        await relay.create(generic_task(provider, None, config, headers=headers, onCompleteUrl=receiver.url))
    )

    assert (task["error"], got_key(provider)) == ("Bad ***", True)
    assert PROVIDER_KEY not in json.dumps([task, await relay.events(task), receiver.deliveries[0].event])


async def test_no_secret_and_no_request_body_is_in_the_database_in_the_clear(relay, serve, receiver):
    provider = await serve({"job_id": "j"}, DONE)
    secrets = {
        name: f"{name}-secret-0123456789" for name in ("url", "hook", "poll", "prompt", "token", "password")
    }
    await store_token(relay, value=secrets["token"])
    request = generic_task(
        provider,
        config={"headers": {"X-Poll": secrets["poll"]}},
        targetUrl=f"{provider.url}/?api_key={secrets['url']}",
        body={"prompt": secrets["prompt"]},
        onCompleteUrl=receiver.url.replace("//", f"//user:{secrets['password']}@"),
        webhookHeaders={"X-Hook": secrets["hook"]},
        idempotencyKey="once",
    )
    await relay.delivered(await relay.create(request))

    tables = await relay.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'pollrelay'")
    dump = str([await relay.sql(f"SELECT t::text FROM pollrelay.{table} AS t") for (table,) in tables])

    assert "once" in dump
    for secret in (*secrets.values(), PROVIDER_KEY, API_KEY, WEBHOOK_SECRET):
        assert secret not in dump
        assert secret.encode().hex() not in dump


async def test_replacing_a_stored_credential_reaches_a_task_that_is_polling(relay, sim):
    token_id = await store_token(relay)
    sim.script(polls=1000)
    task = await relay.create(generic_task(sim, headers={"Authorization": token_id}))
    await relay.until(task, lambda task: task["pollCount"])

    await relay.client.put(f"/v1/tokens/{token_id}", json={"value": "Bearer renewed-key"})
    seen = len(sim.calls)
    await relay.until(task, lambda _: len(sim.calls) > seen + 1)

    assert sim.calls[0].headers["authorization"] == f"Bearer {PROVIDER_KEY}"
    assert sim.calls[-1].headers["authorization"] == "Bearer renewed-key"


async def test_a_stored_credential_goes_only_to_its_hosts(relay, serve):
    elsewhere, provider = await serve(DONE), await serve({"job_id": "j"})
    headers = {"Authorization": await store_token(relay, hosts=[f"127.0.0.1:{provider.port}"])}

    task = await relay.run(generic_task(provider, None, {"urlTemplate": elsewhere.url}, headers=headers))

    assert (task["errorCode"], got_key(provider), elsewhere.requests) == ("credential_host_refused", True, [])


async def test_a_deleted_credential_fails_the_task_and_resume_mends_it(relay, sim):
    token_id = await store_token(relay)
    sim.script(polls=1000)
    task = await relay.create(generic_task(sim, headers={"Authorization": token_id}))
    await relay.until(task, lambda task: task["status"] == "polling")

    await relay.client.delete(f"/v1/tokens/{token_id}")
    assert (await relay.ended(task))["errorCode"] == "auth_failed"
    sim.jobs[0].finish()
    await relay.post(task, "resume", headers={"Authorization": "Bearer another"})

    assert (await relay.ended(task))["status"] == "completed"


ECHO = {"status": "error", "error_message": f"Bad {PROVIDER_KEY}"}


@pytest.mark.parametrize(
    ("answers", "config"),
    [
        ([ECHO], {}),
        ([ECHO], {"checkSubmit": True}),
        ([{"job_id": "j"}, ECHO], {}),
        ([{"job_id": "j"}, DONE, ECHO], {"resultUrlTemplate": "/result"}),
    ],
    ids=["no job id", "submit", "poll", "fetch"],
)
async def test_a_key_under_any_header_name_is_masked_in_a_200_that_fails(relay, serve, answers, config):
    provider = await serve(*answers)

    task = await relay.run(generic_task(provider, None, config, headers={"X-Account": PROVIDER_KEY}))

    assert "Bad ***" in (task["lastPoll"] or task["startResult"])["body"]
    assert PROVIDER_KEY not in json.dumps([task, await relay.events(task)])


async def test_the_targets_login_goes_to_its_own_origin_and_into_no_variable(relay, serve):
    elsewhere, provider = await serve(DONE), await serve({"job_id": "j"}, DONE)
    config = {
        "urlTemplate": "{target.url}/{startResult.body.job_id}",
        "resultUrlTemplate": elsewhere.url + "/?from={target.url}",
        "headers": {"X-From": "{target.url}"},
    }
    target = provider.url.replace("//", f"//user:{PROVIDER_KEY}@") + "/jobs"

    task = await relay.run(generic_task(provider, None, config, targetUrl=target, headers={}))

    submitted, polled = provider.requests
    assert (task["status"], polled.target) == ("completed", "/jobs/j")
    assert polled.headers["authorization"] == submitted.headers["authorization"]
    assert elsewhere.requests[0].headers["x-from"] == provider.url + "/jobs"
    assert PROVIDER_KEY not in elsewhere.requests[0].target
