"""An idempotency key makes one task, however often and wherever its request is sent."""

import asyncio

from tests.api.support import count_tasks, problems, refusal, send
from tests.support.requests import generic_task


async def test_a_replay_gets_the_first_task_as_it_is_now_and_its_read_token(relay, sim):
    request = generic_task(sim, idempotencyKey="order-7")
    first = (await send(relay, request)).json()
    ended = await relay.ended(first["task"])

    replay = await send(relay, request)

    assert (replay.status_code, replay.json()) == (200, {"task": ended, "readToken": first["readToken"]})
    assert len(sim.calls_of("submit")) == 1


async def test_spelling_key_order_and_header_values_do_not_make_another_request(api, plain):
    first = {"provider": "fal", "headers": {"Authorization": "old"}, "body": {"a": 1, "b": 2}}
    again = {
        "Provider": "FAL",
        "headers": {"authorization": "new"},
        "body": {"b": 2, "a": 1},
        "priority": "5",
    }
    file = {"base64": "AAAA"}
    pairs = [
        (first, again),
        ({"form": {"a": "1", "f": file}}, {"form": {"f": file, "a": "1"}}),
        ({"delayUntil": "2999-01-01T00:00Z"}, {"delay_until": "2999-01-01T01:00+01:00", "metadata": None}),
        (first | {"pollConfig": {"maxDuration": 9}}, first | {"poll_config": {"max_duration": "9"}}),
    ]
    for key, (one, other) in enumerate(pairs):
        task = await api.create(plain | one | {"idempotencyKey": key})
        replay = await send(api, plain | other, headers={"Idempotency-Key": f'"{key}"'})
        assert (replay.status_code, replay.json().get("task", {}).get("id")) == (200, task["id"]), other


async def test_another_request_under_the_key_is_a_409_that_names_the_first_task(api, plain):
    request = plain | {"idempotencyKey": "k", "provider": "fal", "body": {"seed": 1}}
    task = await api.create(request)

    for change in [
        {"body": {"seed": 2}},
        {"body": {"seed": "1"}},
        {"body": None},
        {"targetUrl": plain["targetUrl"] + "2"},
        {"method": "PUT"},
        {"provider": "luma"},
        {"pollConfig": {"interval": 9}},
        {"metadata": {"a": 1}},
        {"headers": {"X-New": "a"}},
        {"onCompleteUrl": plain["targetUrl"]},
    ]:
        assert task["id"] in refusal(await send(api, request | change), 409, "idempotency_conflict")
    assert await count_tasks(api) == 1


async def test_the_header_and_the_field_must_agree(api, plain):
    agreeing = await send(api, plain | {"IdempotencyKey": "é7"}, headers={"Idempotency-Key": "é7".encode()})
    differing = await send(api, plain | {"idempotency_key": "a"}, headers={"Idempotency-Key": "b"})

    assert agreeing.json()["task"]["idempotencyKey"] == "é7"
    assert "header" in problems(differing)["idempotencyKey"]


async def test_racing_requests_on_two_nodes_make_one_task_for_each_key(start_relay, plain):
    nodes = [await start_relay(role="api"), await start_relay(role="api")]
    keys = list("abcde")
    # In opposite orders, so that the two nodes' batches conflict with each other.
    sent = [
        (node, key)
        for _ in range(3)
        for node, order in zip(nodes, (keys, keys[::-1]), strict=True)
        for key in order
    ]

    responses = await asyncio.gather(*(send(node, plain | {"idempotencyKey": key}) for node, key in sent))

    assert sorted(response.status_code for response in responses) == [200] * 25 + [201] * 5
    tasks = [response.json()["task"] for response in responses]
    assert [task["idempotencyKey"] for task in tasks] == [key for _, key in sent]
    assert len({task["id"] for task in tasks}) == await count_tasks(nodes[0]) == 5


async def test_of_racing_requests_that_differ_one_wins(start_relay, plain):
    nodes = [await start_relay(role="api"), await start_relay(role="api")]

    responses = await asyncio.gather(
        *(send(nodes[n % 2], plain | {"idempotencyKey": "k", "body": n}) for n in range(10))
    )

    assert sorted(response.status_code for response in responses) == [201] + [409] * 9


async def test_a_key_is_a_teams_own_and_lasts_as_long_as_its_task(api, plain):
    request = plain | {"idempotencyKey": "k"}
    task = await api.create(request)
    async with api.client_with(await api.new_team("other")) as other:
        assert (await other.post("/v1/tasks", json=request)).status_code == 201

    await api.post(task, "cancel")
    assert (await send(api, request)).json()["task"]["status"] == "cancelled"
    assert (await api.client.delete(f"/v1/tasks/{task['id']}")).status_code == 204
    assert (await api.create(request))["id"] != task["id"]


async def test_a_replay_is_answered_although_its_stored_credential_is_gone(api, plain):
    token = (await send(api, {"name": "a", "value": "b"}, "/v1/tokens")).json()["token"]
    request = plain | {"idempotencyKey": "k", "headers": {"Authorization": token["id"]}}
    await api.create(request)
    await api.client.delete(f"/v1/tokens/{token['id']}")

    assert (await send(api, request)).status_code == 200


async def test_a_retry_takes_a_key_too(api, plain):
    task = await api.create(plain | {"idempotencyKey": "create"})
    await api.post(task, "cancel")
    path = f"/v1/tasks/{task['id']}/retry"

    first, again = [await api.client.post(path, headers={"Idempotency-Key": "retry"}) for _ in range(2)]

    assert (first.status_code, again.status_code) == (201, 200)
    assert first.json()["task"]["id"] == again.json()["task"]["id"]
    refusal(await api.client.post(path, headers={"Idempotency-Key": "create"}), 409, "idempotency_conflict")
