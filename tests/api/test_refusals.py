"""Whatever is known to be wrong is refused at creation, naming the field and the cure."""

import gzip
import json

from tests.api.support import CONFIG, count_tasks, problems, refusal, send
from tests.support.raw_server import RawServer

SECRET = "sk-live-9f8e7d6c5b4a39281706"

WRONG = [
    ({"targetUrl": None}, "targetUrl", "required"),
    ({"targetUrl": "example.com/a"}, "targetUrl", "https://"),
    ({"targetUrl": "file:///a"}, "targetUrl", "https://"),
    ({"targetUrl": "http://127.0.0.1:99999/"}, "targetUrl", "valid host"),
    ({"targetUrl": 7}, "targetUrl", "string"),
    ({"onCompleteUrl": "/hook"}, "onCompleteUrl", "https://"),
    ({"target_url": "http://127.0.0.1/"}, "targetUrl", "twice"),
    ({"onCompletUrl": "a"}, "onCompletUrl", 'Did you mean "onCompleteUrl"?'),
    ({"webhook_url": "a"}, "webhook_url", 'Did you mean "onCompleteUrl"?'),
    ({"payload": {}}, "payload", 'Did you mean "body"?'),
    ({"zzz": 1}, "zzz", "Use one of: targetUrl"),
    ({"provider": "runway"}, "provider", 'Did you mean "runwayml"?'),
    ({"provider": "fal.ai"}, "provider", 'Did you mean "fal"?'),
    ({"method": "FETCH"}, "method", "GET, POST"),
    ({"headers": "a"}, "headers", "object"),
    ({"headers": {"X-A": "a\r\nX-B: b"}}, "headers", "line break"),
    ({"headers": {"X-A": {}}}, "headers", "must be a string"),
    ({"webhookHeaders": {"X A": "a"}}, "webhookHeaders", "letters"),
    ({"headers": {"Authorization": "tok_missing"}}, "headers", "GET /v1/tokens"),
    ({"body": "a", "bodyBase64": "YQ=="}, "bodyBase64", "only one"),
    ({"body": "\ud800"}, "body", "bodyBase64"),
    ({"bodyBase64": "a!b"}, "bodyBase64", "base64"),
    ({"form": {}}, "form", "at least one"),
    ({"form": {"file": {"filename": "a"}}}, "form.file.base64", "required"),
    ({"metadata": "a"}, "metadata", "object"),
    ({"maxRetries": 11}, "maxRetries", "10"),
    ({"maxRetries": 1.5}, "maxRetries", "whole number"),
    ({"maxRetries": True}, "maxRetries", "number"),
    ({"priority": 0}, "priority", "1"),
    ({"timeout": 0}, "timeout", "greater than 0"),
    ({"timeout": "30s"}, "timeout", "number"),
    ({"timeout": "NaN"}, "timeout", "finite"),
    ({"saveFiles": "maybe"}, "saveFiles", "true or false"),
    ({"retryBackoff": "fixed"}, "retryBackoff", "'exponential' or 'linear'"),
    ({"retryStatuses": [200]}, "retryStatuses.0", "400"),
    ({"delayUntil": "tomorrow"}, "delayUntil", "ISO 8601"),
    ({"idempotencyKey": ""}, "idempotencyKey", "at least 1"),
    ({"flowControl": {"maxInflite": 1}}, "flowControl.maxInflite", "maxInFlight"),
    ({"flowControl": {"maxInFlight": 0}}, "flowControl.maxInFlight", "1"),
    ({"pollConfig": {}}, "pollConfig.urlTemplate", "required"),
    ({"pollConfig": CONFIG | {"interval": 61}}, "pollConfig.interval", "60"),
    ({"pollConfig": CONFIG | {"urlTemplate": "/{job_id}"}}, "pollConfig.urlTemplate", "startResult.body"),
    ({"provider": "fal", "pollConfig": {"intervall": 2}}, "pollConfig.intervall", '"interval"'),
    ({"startResult": {"body": "{}"}}, "startResult", "provider or a pollConfig"),
    ({"pollConfig": CONFIG, "startResult": {"body": {"job": 1}}}, "startResult", "startResult.body.id"),
]


async def test_each_mistake_is_a_400_that_names_its_field_and_nothing_is_stored(api, plain):
    for fields, field, words in WRONG:
        found = problems(await send(api, plain | fields))
        assert words in found.get(field, ""), (fields, found)
    assert await count_tasks(api) == 0


async def test_several_mistakes_are_named_at_once(api):
    assert problems(await send(api, {"priority": 11, "method": "?"})).keys() == {
        "targetUrl",
        "priority",
        "method",
    }


async def test_a_request_that_is_not_a_json_object_is_told_what_it_is(api, plain):
    whole = json.dumps(plain).encode()
    for content, headers, words in [
        (b"", {}, "targetUrl: This field is required"),
        (b'{\n"a": 1,}', {}, "line 2"),
        (b"{'a': 1}", {}, "double quotes"),
        (b'{"timeout": NaN}', {}, "NaN"),
        (b"targetUrl=a", {}, "not valid JSON"),
        (b"[%s]" % whole, {}, "one JSON object"),
        (json.dumps(whole.decode()), {}, "only once"),
        (b'{"body": "caf\xe9"}', {}, "UTF-8"),
        (whole, {"Content-Encoding": "gzip"}, "not compressed"),
        (gzip.compress(whole)[:-4], {"Content-Encoding": "gzip"}, "cut short"),
        (whole, {"Content-Encoding": "br"}, "gzip"),
    ]:
        response = await api.client.post("/v1/tasks", content=content, headers=headers)
        assert words in refusal(response, 400, "invalid_request")


async def test_no_refusal_quotes_a_secret(api, plain):
    url = plain["targetUrl"]
    for fields in [
        {"headers": {"Authorization": f"Bearer {SECRET}\n"}},
        {"headers": {f"Authorization: Bearer {SECRET}": ""}},
        {"headers": {"Authorization": {"key": SECRET}}},
        {"headers": [f"Authorization: {SECRET}"]},
        {"headers": {"Authorization": "tok_" + SECRET.replace("-", "_")}},
        {"Authorization": SECRET},
        {f"Authorization: Bearer {SECRET}": ""},
        {"webhookHeaders": {"X-Key": SECRET + "\x00"}},
        {"targetUrl": f"ftp://user:{SECRET}@127.0.0.1/"},
        {"onCompleteUrl": f"{url}?key={SECRET}\x01"},
        {"pollConfig": CONFIG | {"urlTemplate": f"{url}?key={SECRET}&id={{id}}"}},
        {"pollConfig": CONFIG | {"urlTemplate": f"{url}/{{startResult.body.id?key={SECRET}"}},
        {"pollConfig": CONFIG | {"urlTemplate": f"htp://user:{SECRET}@127.0.0.1/"}},
        {"pollConfig": CONFIG | {"headers": {"X-Key": f"{SECRET} {{startResult.id}}"}}},
        {"pollConfig": CONFIG | {"credentialHosts": f"https://user:{SECRET}@a.example"}},
        {"pollConfig": CONFIG, "headers": {"X-Key": SECRET}, "startResult": {"error": f"Bad key {SECRET}"}},
    ]:
        response = await send(api, plain | fields)
        assert problems(response) and SECRET[-12:] not in response.text, fields
    broken = await api.client.post("/v1/tasks", content=f'{{"headers": {{"X-Key": {SECRET}}}}}')
    token = await send(api, {"name": "a", "value": f"{SECRET}\n{SECRET}"}, "/v1/tokens")
    assert problems(broken) and problems(token) and SECRET not in broken.text + token.text


async def test_an_address_that_is_not_allowed_is_refused_in_every_field_and_spelling(start_relay):
    api = await start_relay(role="api", allow_networks=None)
    async with RawServer() as own:
        for host in ("127.0.0.1", "localhost", "2130706433", "0x7f.1", "[::ffff:127.0.0.1]"):
            url = f"http://{host}:{own.port}/"
            for field, fields in {
                "targetUrl": {"targetUrl": url},
                "onCompleteUrl": {"onCompleteUrl": url},
                "pollConfig": {"pollConfig": CONFIG | {"resultUrlTemplate": url}},
            }.items():
                response = await send(api, {"targetUrl": "https://provider.invalid/"} | fields)
                assert "POLLRELAY_ALLOW_NETWORKS" in problems(response)[field]
        assert (own.connections, await count_tasks(api)) == (0, 0)


async def test_a_wrong_route_or_method_gets_the_usual_error(api):
    assert "/docs" in refusal(await api.client.get("/v1/task"), 404, "not_found")

    response = await api.client.patch("/v1/tasks")
    refusal(response, 405, "method_not_allowed")
    assert response.headers["allow"] == "GET, POST"


async def test_a_fault_of_the_relays_own_is_a_500_in_the_usual_shape(api):
    await api.sql("DROP TABLE pollrelay.tokens")

    assert "tokens" not in refusal(await api.client.get("/v1/tokens"), 500, "internal_error")
