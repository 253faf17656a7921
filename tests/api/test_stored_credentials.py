"""Stored provider credentials."""

from tests.api.support import assert_fits, problems, refusal, send
from tests.support.raw_server import RawServer, response

VALUE = "Bearer sk-stored-0123456789"


async def store(relay, **fields):
    stored = await send(relay, {"name": "Production", "value": VALUE} | fields, "/v1/tokens")
    assert stored.status_code == 201, stored.text
    return stored.json()["token"]


async def test_a_token_is_listed_changed_and_erased_and_its_value_is_never_shown(api):
    token = await store(api, hosts="https://API.example.com/")
    path = f"/v1/tokens/{token['id']}"
    assert token["id"].startswith("tok_") and token["hosts"] == ["api.example.com"]

    changed = await send(api, {"name": "Staging", "value": VALUE + "2"}, path, "PUT")
    listed = await api.client.get("/v1/tokens")
    stored = str(await api.sql("SELECT * FROM pollrelay.tokens"))
    erased = await api.client.delete(path)

    assert listed.json()["tokens"] == [changed.json()["token"]] == [token | {"name": "Staging"}]
    assert_fits(listed.json(), "TokenList")
    assert_fits(erased.json(), "RevokedTokenAnswer")
    assert "sk-stored" not in changed.text + listed.text + erased.text + stored
    assert (await api.client.get("/v1/tokens")).json() == {"tokens": []}
    refusal(await api.client.delete(path), 404, "token_not_found")


async def test_a_header_gets_the_value_that_is_stored_at_the_time_of_the_call(relay):
    async with RawServer(response(400, b"Bad keys: sk-stored-0123456789 bare-0123456789")) as provider:
        whole, bare = await store(relay, value=VALUE + "\n"), await store(relay, value="bare-0123456789")
        headers = {"Authorization": whole["id"], "X-Key": f"Key {bare['id']}"}
        task = await relay.run({"targetUrl": provider.url, "headers": headers})
        await send(relay, {"value": "replaced"}, f"/v1/tokens/{whole['id']}", "PUT")
        await relay.run({"targetUrl": provider.url, "headers": headers})

    sent = [(request.headers["authorization"], request.headers["x-key"]) for request in provider.requests]
    assert sent == [(VALUE, "Key bare-0123456789"), ("replaced", "Key bare-0123456789")]
    assert (task["headers"], task["result"]["body"]) == (headers, "Bad keys: *** ***")


async def test_a_token_with_hosts_is_refused_for_any_other(api, plain):
    here, elsewhere = await store(api, hosts=["127.0.0.1"]), await store(api, hosts=["*.example.com"])
    await api.create(plain | {"headers": {"Authorization": here["id"]}})

    for field in ("headers", "webhookHeaders"):
        request = plain | {"onCompleteUrl": plain["targetUrl"], field: {"Authorization": elsewhere["id"]}}
        assert "only to *.example.com" in problems(await send(api, request))[field]


async def test_changing_the_hosts_needs_the_value_again(api):
    path = f"/v1/tokens/{(await store(api, hosts=['a.example']))['id']}"

    for hosts in (["b.example"], []):
        assert "again" in problems(await send(api, {"hosts": hosts}, path, "PUT"))["value"]
    assert (await send(api, {"hosts": [], "value": VALUE}, path, "PUT")).json()["token"]["hosts"] is None


async def test_a_token_that_could_not_work_is_refused(api):
    for request, field in [
        ({"value": VALUE}, "name"),
        ({"name": "a", "value": " "}, "value"),
        ({"name": "a", "value": "a\nb"}, "value"),
        ({"name": "a", "value": VALUE, "hosts": ["*"]}, "hosts.0"),
        ({"name": "a", "value": VALUE, "host": "a.example"}, "host"),
    ]:
        assert list(problems(await send(api, request, "/v1/tokens"))) == [field]
