"""Each limit holds exactly, names itself, and is applied before the input is all in memory."""

import asyncio
import gzip
import json
import tracemalloc
import urllib.error
import urllib.request
from types import SimpleNamespace

import pytest

from app.services import callers
from tests.api.support import CONFIG, count_tasks, open_request, problems, refusal, send
from tests.support.relay import API_KEY

MIB = 1024 * 1024
LIMIT = 25 * MIB


def nested(levels):
    return json.loads("[" * levels + "]" * levels)


async def test_each_limit_lets_its_own_value_pass_and_refuses_one_more(api, plain):
    url = plain["targetUrl"]
    for fields_of, limit, words in [
        (lambda n: {"body": nested(n - 1)}, 64, "64"),
        (lambda n: {"metadata": {"a": "x" * (n - 8)}}, 16 * 1024, "16 KiB"),
        (lambda n: {"headers": {f"X-{i}": "a" for i in range(n)}}, 100, "100"),
        (lambda n: {"webhookHeaders": {f"X-{i}": "a" for i in range(n)}}, 100, "100"),
        (lambda n: {"headers": {"X-A": "a" * n}}, 16 * 1024, "16384"),
        (lambda n: {"targetUrl": url.ljust(n, "a")}, 8192, "8192"),
        (lambda n: {"idempotencyKey": "k" * n}, 255, "255"),
        (lambda n: {"form": {"a": ["b"] * n}}, 1000, "1000"),
        (lambda n: {"timeout": n}, 3600, "3600"),
        (lambda n: {"pollConfig": CONFIG | {"credentialHosts": ["a.example"] * n}}, 100, "100"),
        (lambda n: {"pollConfig": CONFIG | {"failValues": ["x" * 1024 * n]}}, 63, "64 KiB"),
    ]:
        await api.create(plain | fields_of(limit))
        assert words in refusal(await send(api, plain | fields_of(limit + 1)), 400, "invalid_request")


async def test_absurd_nesting_is_refused_and_brackets_in_a_string_are_not(api, plain):
    assert "64" in problems(await api.client.post("/v1/tasks", content='{"body":' + "[" * 1_000_000))[""]
    await api.create(plain | {"body": "[" * 100_000})
    await api.create(plain | {"body": "[" * 600 + "]" * 600})


async def test_millions_of_values_are_refused_unless_they_are_in_a_string(api, plain):
    body = '{"quote": "\\"\\\\", "tensor": [' + "0," * 2_000_000 + "0]}"

    refused = await api.client.post("/v1/tasks", content=json.dumps(plain)[:-1] + f', "body": {body}}}')
    task = await api.create(plain | {"body": body})

    assert "2,000,000 values. Give body as a string" in problems(refused)[""]
    assert (task["body"] == body, task["headers"]) == (True, {"Content-Type": "application/json"})


async def test_a_request_of_25_mib_passes_and_a_byte_more_is_a_413(api, plain):
    request = json.dumps(plain).encode()

    assert (await api.client.post("/v1/tasks", content=request.ljust(LIMIT))).status_code == 201
    response = await api.client.post("/v1/tasks", content=request.ljust(LIMIT + 1))
    assert "25 MiB" in refusal(response, 413, "request_too_large")
    assert await count_tasks(api) == 1


async def test_a_declared_length_is_refused_before_any_of_the_body_is_sent(api):
    reader, writer = await open_request(
        api, "POST /v1/tasks HTTP/1.1", f"Content-Length: {10**12}", "Expect: 100-continue"
    )

    assert (await reader.readline()).startswith(b"HTTP/1.1 413")
    writer.close()


async def test_chunked_input_is_refused_while_it_is_still_coming(api):
    reader, writer = await open_request(api, "POST /v1/tasks HTTP/1.1", "Transfer-Encoding: chunked")
    for _ in range(26):
        writer.write(b"%x\r\n%s\r\n" % (MIB, b" " * MIB))
        await writer.drain()

    assert (await reader.readline()).startswith(b"HTTP/1.1 413")
    writer.close()


async def test_compressed_input_is_inflated_no_further_than_the_limit(api):
    bomb = gzip.compress(b" " * (100 * MIB), compresslevel=1)
    tracemalloc.start()
    try:
        response = await api.client.post("/v1/tasks", content=bomb, headers={"Content-Encoding": "gzip"})
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()

    refusal(response, 413, "request_too_large")
    assert peak < 1.5 * LIMIT


@pytest.mark.parametrize(("key", "status_code"), [(API_KEY, 413), ("wrong", 401)])
async def test_a_client_that_sends_all_first_and_asks_to_close_still_sees_the_refusal(api, key, status_code):
    def post():
        request = urllib.request.Request(f"{api.url}/v1/tasks", b" " * (LIMIT + MIB), {"X-API-Key": key})
        with pytest.raises(urllib.error.HTTPError) as caught:
            urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request)
        return caught.value.code, json.load(caught.value).keys()

    assert await asyncio.to_thread(post) == (status_code, {"error", "code"})


async def test_a_request_that_is_cut_short_makes_no_task(api, plain):
    _, writer = await open_request(api, "POST /v1/tasks HTTP/1.1", "Content-Length: 1000")
    writer.write(json.dumps(plain).encode())
    writer.close()
    await writer.wait_closed()

    await api.create(plain)
    assert await count_tasks(api) == 1


async def test_a_team_at_its_cap_gets_a_429_until_a_task_ends(start_relay, plain):
    api = await start_relay(role="api", max_unfinished_tasks=2)
    first, _ = await api.create(plain | {"idempotencyKey": "first"}), await api.create(plain)

    response = await send(api, plain)
    assert "POLLRELAY_MAX_UNFINISHED_TASKS" in refusal(response, 429, "too_many_tasks")
    assert int(response.headers["retry-after"]) > 0
    assert (await send(api, plain | {"idempotencyKey": "first"})).status_code == 200
    async with api.client_with(await api.new_team("other")) as other:
        assert (await other.post("/v1/tasks", json=plain)).status_code == 201

    await api.post(first, "cancel")
    await api.create(plain)
    refusal(await api.post(first, "retry"), 429, "too_many_tasks")


async def test_a_burst_fills_the_cap_exactly(start_relay, plain):
    api = await start_relay(role="api", max_unfinished_tasks=10)

    responses = await asyncio.gather(*(send(api, plain) for _ in range(30)))

    assert sorted(response.status_code for response in responses) == [201] * 10 + [429] * 20
    assert await count_tasks(api) == 10


async def test_a_key_over_its_rate_gets_a_429_that_says_how_long_to_wait(start_relay, plain):
    api = await start_relay(role="api", key_requests_per_second=0.01)
    created = (await send(api, plain)).json()

    response = await send(api, plain)
    refusal(response, 429, "too_many_requests")
    assert 1 <= int(response.headers["retry-after"]) <= 100
    assert await count_tasks(api) == 1
    async with api.client_with(await api.new_team("default")) as second_key:
        assert (await second_key.get("/v1/tasks")).status_code == 200
    by_token = await api.client.get(
        f"/v1/tasks/{created['task']['id']}", params={"token": created["readToken"]}
    )
    assert by_token.status_code == 200


def allowance_in(response):
    values = (response.headers.get(f"x-ratelimit-{name}") for name in ("limit", "remaining", "reset"))
    return response.status_code, *(value and int(value) for value in values)


@pytest.fixture
def clock(monkeypatch):
    """The rate limit's clock, which stands still at the Unix time `clock.now`."""
    clock = SimpleNamespace(now=1_700_000_000)
    clock.time, clock.monotonic = lambda: clock.now, lambda: clock.now - 1_699_990_000
    monkeypatch.setattr(callers, "time", clock)
    return clock


async def test_every_answer_to_a_key_with_a_rate_says_what_is_left(start_relay, plain, clock):
    api, start = await start_relay(role="api", key_requests_per_second=4), clock.now
    created = await send(api, plain)
    task = created.json()["task"]
    answers = [created, await api.post(task, "cancel")]
    for path in (f"/v1/tasks/{task['id']}/stream", "/v1/tasks?limit=many", "/v1/tasks"):
        answers.append(await api.client.get(path))

    assert list(map(allowance_in, answers)) == [
        (status_code, 4, remaining, start + 1)
        for status_code, remaining in [(201, 3), (200, 2), (200, 1), (400, 0), (429, 0)]
    ]
    clock.now += 1
    assert allowance_in(await api.client.get("/v1/tasks")) == (200, 4, 3, start + 2)
    async with api.client_with("wrong") as stranger:
        assert allowance_in(await stranger.get("/v1/tasks")) == (401, None, None, None)


@pytest.mark.parametrize(("rate", "burst", "seconds"), [(0.01, 1, 100), (2.5, 2, 1), (3, 3, 1)])
async def test_the_headers_tell_exactly_how_many_requests_pass(start_relay, clock, rate, burst, seconds):
    api, reset = await start_relay(role="api", key_requests_per_second=rate), clock.now + seconds

    answers = [allowance_in(await api.client.get("/v1/tasks")) for _ in range(burst + 1)]

    assert [answer[:3] for answer in answers[:-1]] == [(200, burst, left) for left in reversed(range(burst))]
    assert answers[-1] == (429, burst, 0, reset)
    clock.now = reset
    assert allowance_in(await api.client.get("/v1/tasks"))[:3] == (200, burst, burst - 1)


async def test_with_no_rate_set_there_are_no_such_headers(api):
    assert allowance_in(await api.client.get("/v1/tasks")) == (200, None, None, None)
