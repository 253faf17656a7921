"""GET /v1/tasks/{id}/result."""

import json

import pytest

from tests.engine.files.origin import MIB, PNG, fetch, json_answer, noise, polled
from tests.support.raw_server import response


def path_of(task):
    return f"/v1/tasks/{task['id']}/result"


async def with_token(relay, task, **options):
    token = relay.node.store.signer.read_token(task["id"])
    return await fetch(f"{relay.url}{path_of(task)}?token={token}", **options)


async def with_result(relay, origin, label, make_fields):
    """A task whose stored result is written by hand."""
    task = await relay.run(origin.answering(json_answer({})))
    stored = {"statusCode": 200, "headers": {"content-type": label}, "duration": 1} | await make_fields(task)
    await relay.sql("UPDATE pollrelay.tasks SET result = %s WHERE id = %s", json.dumps(stored), task["id"])
    return task


async def put(relay, task, content_type, content):
    async def chunks():
        yield content

    return (await relay.node.store.blobs.put(task["id"], content_type, chunks(), in_database=True)).id


async def test_it_gives_the_bytes_with_the_providers_own_type(relay, origin):
    for label, content in [
        ("application/json", '{"a": 1.10, "b": "é"}'.encode()),
        ('Text/CSV; Charset="UTF-8"; header=present', b"a,b\r\n"),
        ("multipart/mixed; boundary=AbC", b"--AbC--"),
        ("text/javascript", b"alert(1)"),
        ("application/octet-stream", PNG),
        ("video/mp4", noise(MIB + 1)),
        ("text/plain", b""),
    ]:
        task = await relay.run(origin.answering(response(200, content, {"Content-Type": label})))
        got, head = await relay.client.get(path_of(task)), await relay.client.head(path_of(task))
        part = await relay.client.get(path_of(task), headers={"Range": "bytes=2-4"})

        assert (got.content == content, got.headers["content-type"]) == (True, label)
        assert (head.content, head.headers["content-length"]) == (b"", str(len(content)))
        assert (part.status_code, part.content) == (206, content[2:5]) or not content
        assert got.headers["content-security-policy"].startswith("sandbox;")
        assert got.headers["cache-control"] == "no-store"
        assert "access-control-allow-origin" not in got.headers


async def test_with_a_result_path_it_is_that_values_json(relay, origin):
    task = await relay.run(polled(origin, {"output": "Hello"}, resultPath="output"))

    got = await relay.client.get(path_of(task))

    assert (got.content, got.headers["content-type"]) == (b'"Hello"', "application/json")


async def test_a_page_can_read_it_with_the_token_but_never_run_it(relay, origin):
    for label in ("text/javascript", "text/plain, text/javascript"):
        task = await relay.run(origin.answering(response(200, b"alert(1)", {"Content-Type": label})))

        got, asked = await with_token(relay, task), await with_token(relay, task, method="OPTIONS")

        assert (got.content, got.headers["content-type"]) == (b"alert(1)", "text/plain")
        assert {answer.headers["access-control-allow-origin"] for answer in (got, asked)} == {"*"}


async def test_a_task_without_a_result_says_so(relay, origin):
    task = await relay.create(origin.answering(json_answer({}), delayUntil="2999-01-01"))

    got = await relay.client.get(path_of(task))

    assert (got.status_code, got.json()["code"]) == (404, "no_result")
    assert "its status is delayed" in got.json()["error"]


async def test_exact_bytes_come_before_the_view(relay, origin):
    label = "text/plain; charset=ISO-8859-1"

    async def fields(task):
        return {"body": "café", "exact": await put(relay, task, label, b"caf\xe9")}

    task = await with_result(relay, origin, label, fields)

    for got in (await relay.client.get(path_of(task)), await with_token(relay, task)):
        assert (got.content, got.headers["content-type"]) == (b"caf\xe9", label)


@pytest.mark.parametrize("is_inline", [True, False])
async def test_an_encrypted_blob_is_never_served_to_a_token_or_a_link(relay, origin, is_inline):
    label, as_utf8, ids = "text/plain; charset=ISO-8859-1", "text/plain; charset=utf-8", []

    async def fields(task):
        ids.append(await put(relay, task, label, b"\xe9 secret"))
        view = {"body": None, "blob": await put(relay, task, as_utf8, "é ***".encode())}
        return ({"body": "é ***"} if is_inline else view) | {"exact": ids[0]}

    task = await with_result(relay, origin, label, fields)
    await relay.sql("UPDATE pollrelay.blobs SET key = 'k' WHERE id = %s", ids[0])

    got = await with_token(relay, task)
    assert (got.text, got.headers["content-type"]) == ("é ***", as_utf8)
    assert (await fetch(relay.node.store.signer.file_url(relay.url, task["id"], ids[0]))).status_code == 404


async def test_text_that_an_older_release_converted_is_labelled_as_it_is_served(relay, origin):
    async def fields(task):
        return {"body": "café"}

    task = await with_result(relay, origin, "text/plain; charset=ISO-8859-1", fields)

    got = await relay.client.get(path_of(task))
    assert (got.content, got.headers["content-type"]) == ("café".encode(), "text/plain; charset=utf-8")
