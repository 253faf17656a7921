"""Requests as people really send them give the clean result."""

import codecs
import gzip
import json
import zlib
from datetime import UTC, datetime

import pytest

from app.domain.formats.times import parse_time
from tests.api.support import CONFIG, problems, refusal, send


def comparable(response):
    assert response.status_code == 201, response.text
    return response.json()["task"] | {"id": None, "createdAt": None}


async def test_any_encoding_and_any_content_type_give_the_same_task(api, plain):
    text = json.dumps(plain | {"body": {"prompt": "café"}}, ensure_ascii=False, indent=2)
    clean = comparable(await api.client.post("/v1/tasks", content=text.encode()))
    assert clean["body"] == '{"prompt":"café"}'

    async def in_pieces():
        for byte in text.encode():
            yield bytes([byte])

    for content, headers in [
        (text.encode(), {"Content-Type": "application/x-www-form-urlencoded"}),
        (text.encode(), {"Content-Type": "text/plain; charset=ISO-8859-1"}),
        (text.encode("cp1252"), {"Content-Type": 'application/json; charset="windows-1252"'}),
        (codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(), {}),
        *((text.encode(encoding), {}) for encoding in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        (codecs.BOM_UTF16_BE + text.encode("utf-16-be"), {}),
        (gzip.compress(text.encode()), {"Content-Encoding": "GZIP"}),
        (zlib.compress(text.encode()), {"Content-Encoding": "deflate"}),
        (in_pieces(), {}),
    ]:
        assert comparable(await api.client.post("/v1/tasks", content=content, headers=headers)) == clean


async def test_names_cases_quotes_and_single_values_give_the_same_task(api, plain):
    clean = plain | {
        "method": "PUT",
        "provider": "elevenlabs-dubbing",
        "pollConfig": {"doneValues": ["ok"], "interval": 2, "forwardAuth": False, "forwardHeaders": ["X-A"]},
        "maxRetries": 2,
        "retryBackoff": "linear",
        "timeout": 30,
        "saveFiles": True,
        "flowControl": {"maxInFlight": 4},
        "delayUntil": "2999-01-15T10:30:00Z",
    }
    loose = {
        "target_url": f"  {plain['targetUrl']}\r\n",
        "Method": " put",
        "PROVIDER": "ElevenLabs_Dubbing ",
        "poll_config": {
            "done_values": "ok",
            "interval": "2",
            "forward_auth": "false",
            "forwardHeaders": "X-A",
        },
        "max-retries": 2.0,
        "retry_backoff": "Linear",
        "retry_statuses": "503",
        "timeout": " 30 ",
        "save_files": "True",
        "flow_control": {"max_in_flight": "4", "key": None},
        "delay_until": "2999-01-15 11:30:00+01:00",
    }
    assert comparable(await send(api, loose)) == comparable(await send(api, clean))


async def test_null_and_empty_values_count_as_absent(api, plain):
    clean = comparable(await send(api, plain))
    fields = (await api.client.get("/openapi.json")).json()["components"]["schemas"]["TaskRequest"][
        "properties"
    ]
    empty = {"provider": "", "onCompleteUrl": " ", "delayUntil": "", "headers": [], "metadata": []}

    assert comparable(await send(api, dict.fromkeys(fields) | plain)) == clean
    assert comparable(await send(api, plain | empty)) == clean


async def test_stray_slashes_and_an_upper_case_id_reach_the_route(api, plain):
    task = (await api.client.post(f"{api.url}//v1/tasks/", json=plain)).json()["task"]

    assert (await api.client.get(f"/v1/tasks/{task['id'].upper()}/")).json()["task"]["id"] == task["id"]


async def test_a_route_whose_body_is_optional_takes_none_null_or_an_empty_object(api, plain):
    task = await api.create(plain)
    await api.post(task, "cancel")

    for content in ("", "null", "{}", "\n"):
        assert (await api.client.post(f"/v1/tasks/{task['id']}/retry", content=content)).status_code == 201


@pytest.mark.parametrize(
    "spelling",
    [
        "2025-01-15T10:30:00Z",
        "2025-01-15t10:30:00.0000000z",
        "2025-01-15 10:30",
        "2025-1-15 10:30:00",
        "2025/01/15 10:30:00 UTC",
        "20250115T103000Z",
        "2025-01-15T11:30:00+0100",
        "2025-01-15T11:30:00 01:00",
        "2025-01-15T11:30:00.000 01:00",
        "2025-01-15 11:30:00+01",
        "2025-01-15 05:30:00 -0500",
        "2025-01-15 11:30:00 +0100 CET",
        "2025-01-15T11:30+01:00[Europe/Paris]",
        "2025-01-15T10:30Z[UTC]",
        "Wed, 15 Jan 2025 10:30:00 GMT",
        "Wed Jan 15 10:30:00 UTC 2025",
        "Wed Jan 15 2025 11:30:00 GMT+0100 (Central European Standard Time)",
        "Wed Jan 15 2025 11:30:00 GMT 0100 (heure normale d'Europe centrale, été)",
        1736937000,
        1736937000.0,
        "1736937000000",
    ],
)
def test_a_time_is_read_in_its_usual_spellings(spelling):
    assert parse_time(spelling) == datetime(2025, 1, 15, 10, 30, tzinfo=UTC)


@pytest.mark.parametrize(
    "spelling",
    [
        "01/02/2025",
        "15 Jan 2025 10:30 CET",
        "Jan 15, 2025 10:30 PM",
        "202501151030",
        "2025-02-30",
        300,
        True,
        [],
    ],
)
def test_a_time_that_could_be_misread_is_refused(spelling):
    with pytest.raises(ValueError, match="ISO 8601"):
        parse_time(spelling)


async def test_the_ends_of_time_mean_now_and_never(api, plain):
    for moment, status in (
        ("0001-01-01T00:00:00+01:00", "pending"),
        ("9999-12-31T23:59:59-12:00", "delayed"),
    ):
        assert (await api.get(await api.create(plain | {"delayUntil": moment})))["status"] == status
        assert (await api.client.get("/v1/stats", params={"since": moment})).status_code == 200


def with_each_string_spoiled(value, bad):
    """Copies of a JSON value, in each of which one key or one string holds `bad`."""
    if isinstance(value, str):
        yield value + bad
    elif isinstance(value, list):
        yield from ([spoiled] for spoiled in with_each_string_spoiled(value[0], bad))
    elif isinstance(value, dict):
        for key, item in value.items():
            yield {name + bad * (name == key): v for name, v in value.items()}
            yield from (value | {key: spoiled} for spoiled in with_each_string_spoiled(item, bad))


@pytest.mark.parametrize("bad", ["\x00", "\ud800"], ids=["nul", "surrogate"])
async def test_nul_or_a_lone_surrogate_in_any_field_is_kept_or_refused_and_breaks_nothing(api, plain, bad):
    config = CONFIG | {
        "method": "POST",
        "headers": {"X-Poll": "a"},
        "body": {"name": "a"},
        "forwardHeaders": ["X-A"],
        "credentialHosts": ["a.example"],
        "failWhen": [{"path": "a", "in": ["b"]}],
        "metaPaths": {"usage": "startResult.usage"},
        "cancel": {"urlTemplate": "/cancel", "body": "a"},
    }
    start = {"body": {"id": "j", "usage": "u"}, "headers": {"X-Id": "a"}}
    polled = plain | {"pollConfig": config, "startResult": start}
    samples = {"pollResult": {"body": {"status": "done", "error": "e", "a": "b"}}}
    options = {
        "provider": "fal",
        "method": "POST",
        "headers": {"X-A": "a"},
        "body": {"model": "m"},
        "onCompleteUrl": plain["targetUrl"],
        "metadata": {"a": {"b": "c"}},
        "priority": "5",
        "saveFiles": "true",
        "retryBackoff": "linear",
        "delayUntil": "2999-01-01",
        "flowControl": {"key": "k"},
    }
    form = {"model": "m", "file": {"filename": "f", "contentType": "a/b", "base64": "AAAA"}}
    for path, request in [
        ("/v1/tasks", plain | options),
        ("/v1/tasks", polled),
        ("/v1/tasks", plain | {"body": "text", "idempotencyKey": "k"}),
        ("/v1/tasks", plain | {"form": form}),
        ("/v1/poll-configs/test", polled | samples),
        ("/v1/tokens", {"name": "n", "value": "v", "hosts": ["a.example"]}),
        ("/v1/webhooks/redeliver", {"since": "2025-01-01"}),
    ]:
        for number, spoiled in enumerate(with_each_string_spoiled(request, bad)):
            # With a key, the request is fingerprinted too.
            key = {} if "Key" in str(spoiled) else {"Idempotency-Key": f"{list(request)} {number}"}
            response = await send(api, spoiled, path, headers=key)
            assert response.status_code in (200, 201, 202, 400, 409), ascii(spoiled)
            if response.status_code == 400:
                assert all("Error" not in message for message in problems(response).values()), ascii(spoiled)
            elif "task" in response.json():
                await api.get(response.json()["task"])
    assert (await api.client.get("/v1/tasks?limit=100")).json()["pagination"]["total"] > 5


async def test_metadata_keeps_nul_and_lone_surrogates(api, plain):
    metadata = {"a\x00": "b\x00", "\udc00": "\ud83d"}
    task = (await send(api, plain | {"metadata": metadata})).json()["task"]

    assert (await api.get(task))["metadata"] == metadata
    assert (await api.client.get("/v1/tasks?metadata.a%00=b%00")).json()["pagination"]["total"] == 1


@pytest.mark.parametrize("bad", ["%00", "%ED%A0%80", "%FF", "%0A%1B", "%"])
async def test_bad_bytes_in_a_path_or_a_query_are_refused_or_match_nothing(api, plain, bad):
    task = await api.create(plain)
    for method, path, code in [
        ("GET", "/v1/tasks/{}", "task_not_found"),
        ("GET", "/v1/tasks/{}/stream?token=a", "task_not_found"),
        ("POST", "/v1/tasks/{}/cancel", "task_not_found"),
        ("DELETE", "/v1/tasks/{}", "task_not_found"),
        ("DELETE", "/v1/tokens/{}", "token_not_found"),
        ("PUT", "/v1/tokens/{}", "token_not_found"),
        ("GET", "/v1/providers/{}", "provider_not_found"),
        ("GET", "/{}", "not_found"),
    ]:
        refusal(await api.client.request(method, path.format(f"a{bad}a")), 404, code)
    names = [
        "limit",
        "cursor",
        "status",
        "provider",
        "model",
        "ids",
        "providerJobId",
        "createdAfter",
        "metadata.a",
    ]
    for name in [*names, bad, f"metadata.{bad}"]:
        response = await api.client.get(f"/v1/tasks?{name}=a{bad}")
        assert problems(response) if response.is_error else response.json()["tasks"] == []
    assert problems(await api.client.get(f"/v1/stats?since=a{bad}"))
    assert problems(await api.client.get(f"/v1/tasks/{task['id']}?wait=a{bad}"))
    refusal(await api.client.get(f"/v1/tasks/{task['id']}?token=a{bad}"), 401, "unauthorized")
