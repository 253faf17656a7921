"""A result's bytes are kept as they came, and what is shown is a view of them."""

import asyncio
import io
import json
import random
import zipfile

import pytest

from app.capacity import SubprocessDied
from app.store.secrets.reencryption import reencrypt
from app.store.secrets.sealing import Sealer
from tests.engine.files.origin import MIB, PNG, fetch, json_answer, noise
from tests.support.raw_server import response
from tests.support.relay import SECRET_KEY
from tests.support.requests import PROVIDER_KEY

DOCX = "application/vnd.openxmlformats-officedocument.wordprocessingml.document"
LABELS = [
    *(DOCX, "text/plain", "application/json", "application/xml", "text/csv", "image/svg+xml", "video/mp4"),
    *(
        f"text/plain; charset={name}"
        for name in ("utf-8", "utf-16", "latin-1", "Windows-31J", "punycode", "x")
    ),
    *("application/octet-stream", "nonsense"),
]
KEYED = {"Authorization": f"Bearer {PROVIDER_KEY}"}


async def exact(relay, task):
    served = await relay.client.get(f"/v1/tasks/{task['id']}/result")
    assert served.status_code == 200, served.text
    return served


async def shown(task):
    result = task["result"]
    return (await fetch(result["bodyUrl"])).content if result["body"] is None else result["body"].encode()


def polled(origin, answer, config=None, **fields):
    config = {"urlTemplate": origin.serve(answer), "statusPath": "status", "doneValues": "done"} | (
        config or {}
    )
    return origin.answering(json_answer({}), pollConfig=config, **fields)


def random_content(chance):
    text = "".join(chance.choices('abc {}[]",:\n\0é日本語①', k=chance.randint(0, 60)))
    encoding = chance.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp932", "latin-1"])
    return chance.choice([text.encode(encoding, "replace"), chance.randbytes(40)]) * chance.choice(
        [1, 1, 4000]
    )


async def test_any_bytes_with_any_media_type_come_back_exactly(relay, origin):
    chance = random.Random(27)
    cases = [(label, random_content(chance)) for label in LABELS for _ in range(4)]
    requests = [origin.answering(response(200, content, {"Content-Type": label})) for label, content in cases]

    tasks = [await relay.create(request | {"headers": KEYED}) for request in requests]

    for (label, content), task in zip(cases, tasks, strict=True):
        task = await relay.ended(task)
        assert (await exact(relay, task)).content == content, label
        assert "\ufffd" not in (task["result"]["body"] or ""), label
        assert "exact" not in task["result"]


async def test_a_result_is_text_only_where_its_bytes_are(relay, origin):
    with zipfile.ZipFile(document := io.BytesIO(), "w") as archive:
        archive.writestr("word/document.xml", "<w:document/>")
    for label, content, text in [
        (DOCX, document.getvalue(), None),
        ("text/plain", "café".encode("latin-1"), None),
        ("text/plain", "日本語".encode("shift_jis"), None),
        ("text/plain; charset=Windows-31J", "日本語①".encode("cp932"), "日本語①"),
        ("text/plain; charset=iso-2022-jp", "日本語".encode("iso2022_jp"), "日本語"),
        ("text/plain; charset=iso-8859-1", "café".encode("latin-1"), "café"),
    ]:
        task = await relay.run(origin.answering(response(200, content, {"Content-Type": label})))
        served = await exact(relay, task)
        assert (task["result"]["body"], served.content) == (text, content)
        assert served.headers["content-type"].lower() == label.lower()


async def test_a_picked_value_keeps_bytes_that_are_not_utf_8(relay, origin):
    answer = response(
        200, b'{"status":"done","output":{"t":"caf\xe9","n":1.50}}', {"Content-Type": "text/json"}
    )

    task = await relay.run(polled(origin, answer, {"resultPath": "output"}))

    assert (await exact(relay, task)).content == b'{"t":"caf\xe9","n":1.50}'


async def test_the_answer_that_a_result_was_picked_from_is_kept(relay, origin):
    whole = {"status": "done", "output": 1, "video": "a" * 2 * MIB}
    fetching = {"resultPath": "output", "resultUrlTemplate": origin.serve(json_answer(whole))}

    direct = await relay.run(polled(origin, json_answer(whole), {"resultPath": "output"}))
    fetched = await relay.run(polled(origin, json_answer({"status": "done"}), fetching))

    assert direct["result"]["body"] == fetched["result"]["body"] == "1"
    assert (await fetch(direct["lastPoll"]["bodyUrl"])).json() == whole
    assert (await fetch(fetched["result"]["sourceUrl"])).json() == whole


async def test_no_value_that_is_not_a_credential_changes_a_result(relay, origin):
    chance = random.Random(28)
    names = [
        "keyterm",
        "designId",
        "X-Max-Tokens",
        "X-Session-Id",
        "x-portkey-provider",
        "author",
        "passes",
    ]
    for _ in range(8):
        values = {
            name: chance.choice([str(chance.randrange(10**6, 10**12)), chance.randbytes(12).hex()])
            for name in chance.sample(names, 4)
        }
        output = {name: int(value) if value.isdigit() else value for name, value in values.items()}
        config = {"resultPath": "output", "metaPaths": {"all": "output"}}
        request = polled(origin, json_answer({"status": "done", "output": output}), config, headers=values)
        request["targetUrl"] += "?" + "&".join(f"{name}={value}" for name, value in values.items())

        task = await relay.run(request)

        assert json.loads(task["result"]["body"]) == task["providerMeta"]["all"] == output


@pytest.mark.parametrize(
    ("label", "content"),
    [
        ("application/json", json.dumps({"echo": PROVIDER_KEY}).encode()),
        ("text/plain", f"café {PROVIDER_KEY}".encode("latin-1")),
        ("text/plain", f"{'é' * MIB} {PROVIDER_KEY}".encode("utf-16")),
        ("image/png", PNG + noise(256 * 1024 - len(PNG) - 5) + PROVIDER_KEY.encode() + noise(MIB)),
    ],
    ids=["json", "latin-1", "large utf-16", "png"],
)
async def test_an_echoed_key_is_masked_in_every_view_and_kept_encrypted(relay, origin, label, content):
    request = origin.answering(response(200, content, {"Content-Type": label}), headers=KEYED)
    created = (await relay.client.post("/v1/tasks", json=request)).json()
    task = await relay.ended(created["task"])

    by_token = await fetch(f"{relay.url}/v1/tasks/{task['id']}/result?token={created['readToken']}")
    stored = b"".join(data for (data,) in await relay.sql("SELECT data FROM pollrelay.blob_chunks"))
    for view in (await shown(task), by_token.content, stored):
        assert PROVIDER_KEY.encode() not in view.replace(b"\0", b"")
    assert b"***" in await shown(task)
    assert (await exact(relay, task)).content == content


async def test_the_exact_bytes_outlast_a_change_of_secret_key(start_relay, origin):
    relay, new_key = await start_relay(), "another-secret-key-0123456789abcdef0123"
    await relay.run(origin.answering(json_answer([PROVIDER_KEY]), headers=KEYED))

    await reencrypt(relay.node.store.database, Sealer([new_key, SECRET_KEY]))

    [(blob_id, key)] = await relay.sql("SELECT id, key FROM pollrelay.blobs")
    assert len(Sealer([new_key]).open(key, "blob_key", blob_id)) == 32


async def test_a_stored_credential_stays_masked_in_the_exact_bytes(relay, origin):
    token = await relay.client.post("/v1/tokens", json={"name": "key", "value": "stored-secret-123"})
    headers = KEYED | {"X-Other": token.json()["token"]["id"]}

    task = await relay.run(
        origin.answering(json_answer([PROVIDER_KEY, "stored-secret-123"]), headers=headers)
    )

    assert (await exact(relay, task)).json() == [PROVIDER_KEY, "***"]


async def test_a_key_in_an_error_stays_masked_in_the_exact_bytes(relay, origin):
    refusal = response(401, f"Bad key {PROVIDER_KEY}".encode())

    task = await relay.run(origin.answering(refusal, headers={"X-Account": PROVIDER_KEY}))

    assert (await exact(relay, task)).content == b"Bad key ***"


async def test_a_key_that_is_a_number_leaves_the_json_whole(relay, origin):
    task = await relay.run(origin.answering(json_answer({"n": 123456789}), headers={"X-Key": "123456789"}))

    assert json.loads(task["result"]["body"]) == {"n": "***"}
    assert (await exact(relay, task)).json() == {"n": 123456789}


async def test_no_credential_appears_in_anything_shown_wherever_it_was_written(relay, origin, receiver):
    chance = random.Random(32)
    keys = [f"sk-{chance.randbytes(12).hex()}" for _ in range(8)]
    for status in ("done", "failed"):
        chance.shuffle(keys)
        answer = json_answer({"status": status, "error": " ".join(keys), "echo": keys})
        config = {
            "urlTemplate": f"{origin.serve(answer)}?name={keys[0]}&key={keys[1]}",
            "failValues": "failed",
            "method": "POST",
            "headers": {"X-Token": keys[2]},
            "body": {"auth": {"secret": keys[3]}, "account": keys[0]},
            "cancel": {"urlTemplate": "/cancel", "body": f"api_key={keys[4]}"},
            "metaPaths": {"echo": "echo"},
        }
        request = polled(origin, answer, config, headers={"X-Api-Key": keys[0]}, body={"api_key": keys[5]})
        request |= {"onCompleteUrl": f"{receiver.url}?token={keys[6]}", "webhookHeaders": {"X-Auth": keys[7]}}
        request["targetUrl"] += f"?account={keys[0]}"

        task = await relay.delivered(await relay.create(request))

        listed = (await relay.client.get("/v1/tasks")).json()
        everything = json.dumps([task, listed, await relay.events(task), receiver.deliveries[-1].event])
        assert [key for key in keys if key in everything] == []


async def test_an_answer_of_many_small_values_is_read_in_a_subprocess(relay, origin, monkeypatch):
    subprocesses, calls = relay.node.store.subprocesses, []
    run = subprocesses.run
    monkeypatch.setattr(subprocesses, "run", lambda *call: calls.append(call[1]) or run(*call))
    values = [1.5, PROVIDER_KEY] + [0] * MIB
    answer = json_answer({"status": "done", "output": values})

    task = await relay.run(polled(origin, answer, {"resultPath": "output"}, headers=KEYED))

    assert (len(calls), relay.node.store.budget.held, task["pollCount"]) == (1, 0, 1)
    assert (await exact(relay, task)).json() == values
    assert json.loads(await shown(task))[:2] == [1.5, "***"]


async def test_an_answer_is_kept_when_the_subprocess_that_reads_it_dies(relay, origin, monkeypatch):
    async def die(*_):
        raise SubprocessDied(-9)

    monkeypatch.setattr(relay.node.store.subprocesses, "run", die)

    task = await relay.run(origin.answering(json_answer([0] * MIB)))

    assert task["errorCode"] == "internal_error"
    assert (await fetch(task["startResult"]["bodyUrl"])).json() == [0] * MIB


async def test_large_answers_wait_for_the_memory_budget(relay, origin):
    store = relay.node.store
    [(team_id,)] = await relay.sql("SELECT id FROM pollrelay.teams")
    async with store.budget.reserve(team_id, store.budget.size):
        task = await relay.create(origin.answering(response(200, b"a" * 2 * MIB)))
        while not store.budget.waiting:
            await asyncio.sleep(0.01)
        assert (await relay.run(origin.answering(json_answer({})), skip=False))["status"] == "completed"

    assert (await relay.ended(task))["result"]["size"] == 2 * MIB


async def test_a_relative_link_is_saved_from_the_host_that_gave_it(relay, origin):
    link = origin.serve(response(200, PNG))
    answer = json_answer({"status": "done", "file": "/" + link.split("/", 3)[3]})

    task = await relay.run(polled(origin, answer, {"filePaths": "file"}, saveFiles=True))

    assert [(file["sourceUrl"], file["size"]) for file in task["files"]] == [(link, len(PNG))]
