"""Each field of a create, and what really reaches the provider."""

import base64
import email
import email.policy
import json

import pytest

from tests.api.support import CONFIG, assert_fits, send
from tests.support.raw_server import RawServer, response
from tests.support.requests import PROVIDER_KEY, generic_task


@pytest.fixture
async def provider():
    async with RawServer(response(200, b'{"ok": true}')) as server:
        yield server


@pytest.fixture
def submit(relay, provider):
    """Runs a plain task from its fields or their JSON text. Gives what the provider got, and the task."""

    async def run(text="", **fields):
        request = json.dumps({"targetUrl": provider.url} | fields)[:-1] + (text and f", {text}") + "}"
        created = await relay.client.post("/v1/tasks", content=request)
        assert created.status_code == 201, created.text
        task = await relay.ended(created.json()["task"])
        assert task["status"] == "completed", task["error"]
        return provider.requests[-1], task

    return run


async def test_a_string_body_arrives_byte_for_byte_with_a_fitting_type(submit):
    for body, content_type in [
        ('{ "b":1.10,\r\n\t"a" : "é\\u00e9 😀", "a": 2 }\n', "application/json"),
        ('{"seed": 123456789012345678901234567890, "s": "\\ud800"}', "application/json"),
        ("not JSON\x00 \ufeff ", "text/plain; charset=utf-8"),
        ("", None),
    ]:
        got, task = await submit(body=body)
        assert (got.body, got.headers.get("content-type")) == (body.encode(), content_type)
        assert task["body"] == body


async def test_any_other_body_is_serialised_with_its_numbers_and_keys_as_written(submit):
    for body in [
        '{"seed":18446744073709551616123,"cfg_scale":7.50,"e":1E+400,"z":-0,"n":0.1000000000000000055}',
        '{"Image_URL":null,"target_url":{"poll_config":[]},"text":"\\ud83d\\u0000"}',
        "[1,2.0]",
        "0",
        "false",
    ]:
        got, task = await submit(f'"body": {body}')
        assert (got.body.decode(), got.headers["content-type"]) == (body, "application/json")
        assert task["body"] == body


async def test_the_callers_content_type_wins_and_no_body_has_none(submit):
    got, _ = await submit(body="a=1", headers={"content-TYPE": "application/x-www-form-urlencoded"})
    assert got.headers["content-type"] == "application/x-www-form-urlencoded"

    got, _ = await submit(method="get")
    assert (got.method, got.body, got.headers.get("content-type")) == ("GET", b"", None)


async def test_base64_in_any_usual_spelling_arrives_as_its_bytes(submit):
    data = bytes(range(256))
    for spelling in [
        base64.b64encode(data).decode(),
        base64.encodebytes(data).decode(),
        base64.urlsafe_b64encode(data).decode().rstrip("="),
        "data:image/png;base64," + base64.b64encode(data).decode(),
    ]:
        got, task = await submit(bodyBase64=spelling)
        assert (got.body, got.headers["content-type"], task["body"]) == (
            data,
            "application/octet-stream",
            None,
        )


async def test_a_form_arrives_as_multipart_in_order_whatever_type_the_caller_set(submit):
    image = {"filename": "é 1.png", "content_type": "image/png", "base64": "AP8NCg=="}
    form = {"model": "sd3", "Prompt_Text": "é\x00\n", "steps": 4, "skip": None, "image[]": [image, image]}
    got, task = await submit(form=form, headers={"Content-Type": "multipart/form-data"})

    head = f"Content-Type: {got.headers['content-type']}\r\n\r\n".encode()
    parts = [
        (
            part.get_param("name", header="content-disposition"),
            part.get_filename(),
            part.get_payload(decode=True),
        )
        for part in email.message_from_bytes(head + got.body, policy=email.policy.HTTP).iter_parts()
    ]
    file = ("image[]", "é 1.png", b"\x00\xff\r\n")
    texts = [("model", None, b"sd3"), ("Prompt_Text", None, "é\x00\n".encode()), ("steps", None, b"4")]
    assert parts == [*texts, file, file]
    assert got.body.count(b"Content-Type: image/png") == 2
    assert task["model"] == "sd3"


async def test_the_relay_owns_host_framing_and_encoding_headers(submit, provider):
    owned = {
        "Host": "elsewhere",
        "content-length": "1",
        "Transfer-Encoding": "chunked",
        "Content-Encoding": "gzip",
        "Accept-Encoding": "made-up",
        "Connection": "upgrade",
        "Expect": "100-continue",
    }
    own = {"x_snake_Case": " é ", "X-Count": 3, "X-Flag": True, "X-Gone": None, "X-List": ["a", "b"]}
    got, task = await submit(body="hello", headers=owned | own)

    assert all(got.headers.get(name.lower()) != value for name, value in owned.items())
    assert (got.headers["host"], got.body) == (f"127.0.0.1:{provider.port}", b"hello")
    assert [got.headers.get(name.lower()) for name in own] == ["é", "3", "true", None, "a, b"]
    assert list(task["headers"]) == ["x_snake_Case", "X-Count", "X-Flag", "X-List", "Content-Type"]
    assert "x-api-key" not in got.headers


async def test_the_target_url_keeps_its_escapes(submit, provider):
    got, _ = await submit(targetUrl=f" {provider.url}/a%2Fb/c:run?x=%2B+1&y=é\n")
    assert got.target == "/a%2Fb/c:run?x=%2B+1&y=%C3%A9"


async def test_a_template_adds_only_the_headers_that_the_caller_left_out(relay, provider):
    for headers in ({}, {"x-runway-version": "2099-01-01"}):
        await relay.run({"targetUrl": provider.url, "provider": "runwayml", "headers": headers})

    template = (await relay.client.get("/v1/providers/runwayml")).json()["provider"]
    sent = [request.headers["x-runway-version"] for request in provider.requests]
    assert sent == [template["headers"]["X-Runway-Version"], "2099-01-01"]


async def test_the_model_is_the_bodys_if_it_names_one(api, plain):
    for body, model in [
        ({"model": "wan2.2"}, "wan2.2"),
        ('{"model": "in a string"}', "in a string"),
        ({"model": {"id": 1}}, None),
        ({"input": {"model": "nested"}}, None),
        ([{"model": "listed"}], None),
    ]:
        assert (await api.create(plain | {"body": body}))["model"] == model


async def test_a_new_task_shows_its_defaults_and_is_what_a_get_gives(api, plain):
    created = await api.client.post("/v1/tasks", json=plain)
    task = created.json()["task"]

    assert_fits(created.json(), "CreatedTask")
    assert created.headers["location"] == f"/v1/tasks/{task['id']}"
    assert {name: value for name, value in task.items() if value is not None} == plain | {
        "id": task["id"],
        "createdAt": task["createdAt"],
        "status": "pending",
        "method": "POST",
        "headers": {},
        "webhookHeaders": {},
        "teamId": "1",
        "timeout": 120,
        "maxWaitTime": 120,
        "waitForSignal": False,
        "maxRetries": 3,
        "retryBackoff": "exponential",
        "priority": 5,
        "saveFiles": False,
        "pollCount": 0,
        "retryCount": 0,
    }
    assert await api.get(task) | {"waitingFor": None} == task


async def test_every_option_is_kept_as_given(api, plain):
    options = {
        "method": "PUT",
        "onCompleteUrl": plain["targetUrl"] + "/hook",
        "idempotencyKey": "order 7",
        "metadata": {"user_id": 7, "Tags": ["é"]},
        "timeout": 2.5,
        "maxRetries": 0,
        "retryBackoff": "linear",
        "delayUntil": "2999-01-15T10:30:14.000Z",
        "priority": 10,
        "flowControl": {"key": "videos", "maxInFlight": 3, "requestsPerSecond": 0.5},
        "saveFiles": True,
    }
    task = await api.get(await api.create(plain | options))

    assert task.items() >= (options | {"status": "delayed", "waitingFor": "delayUntil"}).items()


async def test_some_defaults_follow_other_fields(api, plain):
    async def plan(**fields):
        return (await api.node.store.tasks.get((await api.create(plain | fields))["id"])).plan

    assert (await plan(maxWaitTime=30)).timeout == 30
    assert (await plan(maxWaitTime=30, timeout=7)).timeout == 7
    assert [(await plan(method=method)).retry_unknown for method in ("GET", "POST")] == [True, False]
    assert (await plan(method="GET", retryUnknown=False)).retry_unknown is False
    assert (await plan()).retry_statuses == [408, 425, 500, 503, 529]
    assert (await plan(retryStatuses=[])).retry_statuses == []
    assert (await plan(provider="aisa")).max_in_flight == 3
    assert (await plan(provider="aisa", flowControl={"maxInFlight": 9})).max_in_flight == 9
    config = (await plan(provider="fal", pollConfig={"interval": 9})).config
    assert (config.interval, config.done_values) == (9, ["COMPLETED"])


async def test_metadata_comes_back_with_its_numbers_exact(api, plain):
    metadata = '{"id":12345678901234567890123,"price":1.10,"snake_case":{"A":null}}'
    created = await api.client.post(
        "/v1/tasks", content=f'{{"targetUrl": "{plain["targetUrl"]}", "metadata": {metadata}}}'
    )

    assert metadata in created.text and metadata in (await api.client.get("/v1/tasks")).text


async def test_a_start_result_makes_a_task_that_is_polling_already(api, plain):
    for start in ({"body": {"id": "j7"}}, {"body": '{"id": "j7"}', "status_code": "202"}, {"id": "j7"}):
        task = await api.create(plain | {"pollConfig": CONFIG, "startResult": start})
        assert (task["status"], task["providerJobId"]) == ("polling", "j7")
        assert json.loads(task["startResult"]["body"]) == {"id": "j7"}


async def test_secrets_are_masked_in_every_answer_and_encrypted_in_every_table(relay, sim, receiver):
    secrets = ["hook-secret-1", "poll-secret-2", "query-secret-3", "password-secret-4", PROVIDER_KEY]
    request = generic_task(
        sim,
        {"fail": f"The key {PROVIDER_KEY} is wrong."},
        {"headers": {"X-Poll": secrets[1]}},
        targetUrl=f"{sim.url}/v1/generate?api_key={secrets[2]}&size=2",
        onCompleteUrl=receiver.url.replace("//", f"//user:{secrets[3]}@"),
        webhookHeaders={"X-Hook": secrets[0]},
        body={"prompt": "a private prompt"},
    )
    created = await send(relay, request)
    task = await relay.delivered(created.json()["task"])

    assert (task["error"], task["targetUrl"][-19:]) == ("The key *** is wrong.", "?api_key=***&size=2")
    assert task["headers"] == {
        "Authorization": "***",
        "X-Simulator": "***",
        "Content-Type": "application/json",
    }
    shown = json.dumps(
        [created.text, task, await relay.events(task), (await relay.client.get("/v1/tasks")).text]
    )
    tables = await relay.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'pollrelay'")
    stored = str([await relay.sql(f"SELECT t::text FROM pollrelay.{name} AS t") for (name,) in tables])
    assert task["id"] in stored
    assert [secret for secret in secrets if secret in shown + receiver.deliveries[0].body.decode()] == []
    assert [s for s in [*secrets, "a private prompt"] if s in stored or s.encode().hex() in stored] == []
