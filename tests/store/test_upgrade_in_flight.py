"""Tasks that a release left in the middle of each step run to their end in this one.

To record a release, run this file in its checkout with `POLLRELAY_RECORD=<name>`. Never change a recording.
"""

import json
import os
from collections import Counter

import pytest

from tests.store.test_released import FOLDER, dump, restore
from tests.support.postgres import install_clock
from tests.support.raw_server import RawServer, response
from tests.support.requests import PROVIDER_KEY

# The address is in the encrypted rows, so the provider must come back on the same port.
PORT = 23817
URL = f"http://127.0.0.1:{PORT}"
VIDEO = b"\x00\x00\x00\x18ftypmp42" + bytes(range(256))
WAITING_AT = ("submit", "poll", "fetch", "file", "hook", "cancel", "fragile")


def provider(is_recording):
    """While recording, each task is held at the call that it is named after."""

    async def answer(peer):
        _, name, call = peer.request.target.split("/")
        if is_recording and (call == name or (name, call) in {("fragile", "submit"), ("cancel", "poll")}):
            await peer.send(response(503, headers={"Retry-After": 20}))
        elif (name, call) == ("fragile", "submit"):
            await peer.send(response(500))
        elif call == "file":
            await peer.send(response(200, VIDEO))
        else:
            body = {"id": "j", "status": "done"} if call != "fetch" else {"video": f"{URL}/{name}/file"}
            await peer.send(response(200, json.dumps({} if call == "cancel" else body).encode()))

    return RawServer(answer, port=PORT)


def request(name):
    config = {
        "urlTemplate": "./poll",
        "resultUrlTemplate": "./fetch",
        "cancel": {"urlTemplate": "./cancel"},
        "statusPath": "status",
        "doneValues": ["done"],
        "interval": 1,
        "maxDuration": 7 * 24 * 3600,
        "forwardAuth": True,
    }
    headers = {"Authorization": f"Bearer {PROVIDER_KEY}"}
    fields = {
        "pollConfig": config,
        "saveFiles": True,
        "onCompleteUrl": f"{URL}/{name}/hook",
        "maxRetries": 10,
    }
    return {"targetUrl": f"{URL}/{name}/submit", "headers": headers, "body": {"prompt": name}} | fields


async def record(relay, data_dir):
    async with provider(is_recording=True) as server:
        tasks = {name: await relay.create(request(name)) for name in WAITING_AT}
        await relay.until(tasks["cancel"], lambda task: task["status"] == "polling", skip=False)
        await relay.post(tasks["cancel"], "cancel")
        wanted = {f"/{name}/{'submit' if name == 'fragile' else name}" for name in WAITING_AT}
        await relay.until(tasks["hook"], lambda _: wanted <= {r.target for r in server.requests}, skip=False)
        await relay.idle()
        [(now,)] = await relay.sql("SELECT extract(epoch FROM pollrelay.clock())::float")
        return await dump(relay, data_dir) | {
            "tasks": {name: t["id"] for name, t in tasks.items()},
            "at": now,
        }


async def test_tasks_in_flight_end_after_an_upgrade_and_no_job_is_bought_again(
    databases, start_relay, tmp_path
):
    if name := os.environ.get("POLLRELAY_RECORD"):
        recording = await record(await start_relay(), tmp_path / "data")
        (FOLDER / "in-flight").mkdir(exist_ok=True)
        (FOLDER / "in-flight" / f"{name}.json").write_text(json.dumps(recording, indent=1) + "\n")
        pytest.skip("Recorded.")
    files = sorted((FOLDER / "in-flight").glob("*.json"))
    assert files
    for file in files:
        recording, url = json.loads(file.read_text()), databases.create("template0")
        restore(recording, url, tmp_path / file.stem)
        install_clock(url, recording["at"])
        async with provider(is_recording=False) as server:
            relay = await start_relay(database_url=url, data_dir=tmp_path / file.stem)
            await check(relay, recording["tasks"], server)


async def check(relay, ids, server):
    tasks = {name: await relay.delivered({"id": task_id}) for name, task_id in ids.items()}
    cancelled = await relay.until(tasks.pop("cancel"), lambda t: t["providerCancel"]["status"] != "pending")

    assert (cancelled["status"], cancelled["providerCancel"]["status"]) == ("cancelled", "accepted")
    assert tasks.pop("fragile")["errorCode"] == "submit_outcome_unknown"
    for name, task in tasks.items():
        assert (task["status"], task["webhook"]["status"]) == ("completed", "delivered"), name
        result = await relay.client.get(f"/v1/tasks/{task['id']}/result")
        assert result.json() == {"video": f"{URL}/{name}/file"}
        saved = await relay.client.get("/" + task["files"][0]["url"].split("/", 3)[3])
        assert saved.content == VIDEO
    submits = Counter(r.target for r in server.requests if r.target.endswith("submit"))
    assert submits == {"/submit/submit": 1, "/fragile/submit": 1}
    assert {r.headers["authorization"] for r in server.requests if "hook" not in r.target} == {
        f"Bearer {PROVIDER_KEY}"
    }
