"""Downloads that meet a crash, a cancel, a delete or each other."""

import asyncio

import pytest

from app.domain.queue.admission import CAPACITY
from app.domain.queue.work import Pool
from app.store.files.storage import StorageError
from tests.engine.files.origin import MIB, PNG, Held, assert_saved, noise, png, polled
from tests.support.raw_server import response, stall
from tests.support.requests import generic_task
from tests.support.waiting import eventually

VIDEO = noise(MIB)


async def test_after_kill_9_only_the_unfinished_file_is_fetched_again_and_no_part_stays(
    start_process, start_relay, origin, cdn, disk
):
    first = await start_process(lease_seconds=1)
    small, large = cdn.serve(png()), cdn.serve(Held(VIDEO), response(200, VIDEO))
    task = await first.create(origin.linking(small, large))
    await eventually(lambda: first.sql("SELECT FROM pollrelay.blobs WHERE size IS NOT NULL"))
    await eventually(lambda: [f for f in disk.files() if f.suffix == ".partial" and f.stat().st_size])
    assert (await first.get(task))["files"] is None
    await first.kill()

    second = await start_relay()
    task = await second.ended(task)

    for file, content in zip(task["files"], (PNG, VIDEO), strict=True):
        await assert_saved(file | {"url": file["url"].replace(first.url, second.url)}, content)
    assert [len(origin.requests), len(cdn.asked(small)), len(cdn.asked(large))] == [1, 1, 2]
    assert sorted(file.stat().st_size for file in disk.files()) == [len(PNG), len(VIDEO)]


async def test_a_node_that_wakes_after_a_takeover_harms_no_saved_file(start_relay, storage, origin, cdn):
    relay = await start_relay(storage_url=storage.url)
    task = await relay.run(origin.linking(cdn.serve(png())))
    blobs = relay.node.store.blobs

    async def paused_download():
        yield b"first half"
        await blobs.discard_unfinished(task["id"])
        yield b"second half"

    with pytest.raises(StorageError):
        await blobs.put(task["id"], "video/mp4", paused_download())

    await assert_saved(task["files"][0], PNG)
    assert len(storage.files()) == len(await blobs.of_task(task["id"])) == 1


async def test_a_cancel_stops_the_download_and_leaves_no_part(start_relay, origin, cdn, disk, receiver):
    relay, held = await start_relay(lease_seconds=1), Held(VIDEO)
    task = await relay.create(origin.linking(cdn.serve(held), onCompleteUrl=receiver.url))
    await eventually(disk.files)

    assert (await relay.post(task, "cancel")).json()["task"]["status"] == "cancelled"

    await held.dropped.wait()
    await eventually(lambda: not disk.files())
    task = await relay.delivered(task)
    assert (task["status"], task["files"]) == ("cancelled", None)
    assert {delivery.event["event"] for delivery in receiver.deliveries} == {"task.cancelled"}


async def test_files_saved_before_a_cancel_are_kept_and_resume_fetches_only_the_rest(relay, origin, cdn):
    sound = cdn.serve(png())
    late = cdn.serve(response(503, headers={"Retry-After": 100}), png())
    task = await relay.create(polled(origin, {"output": [sound, late]}))
    await relay.until(task, lambda task: task["files"])

    [kept] = (await relay.post(task, "cancel")).json()["task"]["files"]
    await assert_saved(kept, PNG)
    assert (await relay.post(task, "resume")).status_code == 200

    first, second = (await relay.ended(task))["files"]
    await assert_saved(second, PNG)
    assert (first, len(cdn.asked(sound))) == (kept, 1)


async def test_a_download_that_outlives_its_deleted_task_leaves_nothing(start_relay, storage, origin, cdn):
    relay, held = await start_relay(storage_url=storage.url, lease_seconds=600), Held(VIDEO)
    task = await relay.create(origin.linking(cdn.serve(held), cdn.serve(png())))
    await eventually(lambda: relay.sql("SELECT FROM pollrelay.blobs OFFSET 1"))
    path = f"/v1/tasks/{task['id']}"

    assert (await relay.client.delete(path)).json()["code"] == "task_not_final"
    await relay.post(task, "cancel")
    assert (await relay.client.delete(path)).status_code == 204
    held.release.set()

    await relay.idle()
    assert storage.is_empty()
    assert (await relay.client.get(path)).status_code == 404


async def test_stalled_downloads_hold_up_neither_polls_nor_another_providers_files(relay, origin, cdn, sim):
    slots, url = CAPACITY[Pool.SAVE].flow, cdn.serve(stall)
    await asyncio.gather(*(relay.create(origin.linking(url)) for _ in range(slots + 5)))
    await cdn.received(slots)

    request = generic_task(sim, {"polls": 1}, {"interval": 1}, saveFiles=True)
    task = await relay.run(request, skip=False)

    assert (task["status"], task["files"][0]["error"]) == ("completed", None)
    assert len(cdn.requests) == slots
