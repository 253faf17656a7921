"""Results that do not fit in the task: binary, large, or without end."""

import base64
import json

from app.engine import result_blobs
from tests.engine.files.origin import MIB, PNG, fetch, json_answer, noise
from tests.support.raw_server import response
from tests.support.requests import PROVIDER_KEY, generic_task


async def assert_served(result, content, content_type):
    assert (result["body"], result["size"], result["contentType"]) == (None, len(content), content_type)
    served = await fetch(result["bodyUrl"])
    assert (served.content == content, served.headers["content-type"]) == (True, content_type)


async def test_a_binary_result_keeps_every_byte_whatever_it_is_labelled(relay, origin, disk):
    long_png = PNG + noise(MIB)
    for label, content, wanted in [
        ({"Content-Type": "audio/mpeg"}, b"looks like text", "audio/mpeg"),
        ({}, noise(100), "application/octet-stream"),
        ({}, PNG, "image/png"),
        ({"Content-Type": "text/plain"}, PNG, "image/png"),
        ({"Content-Type": "application/json"}, long_png, "image/png"),
    ]:
        task = await relay.run(origin.answering(response(200, content, label)))
        await assert_served(task["result"], content, wanted)
    assert disk.is_empty()


async def test_a_result_is_inline_up_to_one_mib(relay, origin):
    def text(size):
        return origin.answering(response(200, b"a" * size, {"Content-Type": "text/plain"}))

    inline, apart = (await relay.run(text(MIB)))["result"], (await relay.run(text(MIB + 1)))["result"]

    assert set(inline) == {"statusCode", "headers", "body", "duration"}
    assert len(inline["body"]) == MIB
    await assert_served(apart, b"a" * (MIB + 1), "text/plain")


async def test_a_30_mb_base64_result_is_extracted_and_served_by_link(relay, origin, receiver, disk):
    image = base64.b64encode(noise(22_500_000)).decode()
    config = {
        "urlTemplate": origin.serve(json_answer({"status": "done", "output": {"b64": image}})),
        "statusPath": "status",
        "doneValues": ["done"],
        "resultPath": "output",
    }
    request = origin.answering(json_answer({}), pollConfig=config, onCompleteUrl=receiver.url, saveFiles=True)

    task = await relay.delivered(await relay.create(request))

    content = f'{{"b64":"{image}"}}'.encode()
    await assert_served(task["result"], content, "application/json")
    assert receiver.deliveries[0].event["task"]["result"] == task["result"]
    assert len(json.dumps(task)) < 10_000
    across_chunks = await fetch(task["result"]["bodyUrl"], range=f"bytes={MIB - 3}-{2 * MIB + 3}")
    assert across_chunks.content == content[MIB - 3 : 2 * MIB + 4]
    assert disk.is_empty()


async def test_a_result_too_large_for_the_database_goes_to_storage(start_relay, storage, origin, monkeypatch):
    monkeypatch.setattr(result_blobs, "LARGEST_IN_DATABASE", 2 * MIB)
    relay, video = await start_relay(storage_url=storage.url, max_response_bytes=2 * MIB), noise(2 * MIB + 1)

    task = await relay.run(origin.answering(response(200, video, {"Content-Type": "video/mp4"})))

    await assert_served(task["result"], video, "video/mp4")
    assert len(storage.files()) == 1
    assert await relay.sql("SELECT FROM pollrelay.blob_chunks") == []


async def test_a_result_that_storage_refuses_is_kept_in_the_database(relay, origin, disk, monkeypatch):
    monkeypatch.setattr(result_blobs, "LARGEST_IN_DATABASE", 100)
    disk.tasks.parent.mkdir(parents=True, exist_ok=True)
    disk.tasks.write_text("in the way")
    video = bytes(range(256)) * 10

    task = await relay.run(origin.answering(response(200, video, {"Content-Type": "video/mp4"})))

    await assert_served(task["result"], video, "video/mp4")


async def test_a_response_that_never_ends_is_cut_off_at_the_cap(start_relay, sim):
    relay = await start_relay(max_response_bytes=2 * MIB, max_file_bytes=3 * MIB)
    fetching = {"resultUrlTemplate": "/v1/jobs/{startResult.body.job_id}/result"}

    for call in ("submit", "poll", "result"):
        task = await relay.run(generic_task(sim, {"tag": call, "faults": {call: ["endless"]}}, fetching))
        assert (task["status"], task["errorCode"]) == ("failed", "response_too_large"), call
    assert len(sim.calls_of("submit")) == 3


async def test_a_key_echoed_in_a_large_result_or_its_headers_is_masked(relay, origin):
    body = json.dumps({"padding": "a" * MIB, "key": PROVIDER_KEY}).encode()
    headers = {"Content-Type": f"application/json; charset={PROVIDER_KEY}", "X-Echo": PROVIDER_KEY}

    task = await relay.run(origin.answering(response(200, body, headers), headers={"X-Key": PROVIDER_KEY}))

    assert (await fetch(task["result"]["bodyUrl"])).json()["key"] == "***"
    assert PROVIDER_KEY not in json.dumps(task)
