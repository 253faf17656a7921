"""DELETE and retention."""

import asyncio
from datetime import timedelta

import psycopg

from app.engine import chores
from app.store.files.storage import StorageError
from app.store.tasks.erase import BATCH
from tests.engine.files.origin import PNG, assert_saved, fetch, png
from tests.support.raw_server import hang_up, partly
from tests.support.requests import generic_task
from tests.support.waiting import eventually

DAY = 86_400


async def delete(relay, task):
    return await relay.client.delete(f"/v1/tasks/{task['id']}")


async def count(relay, *tables):
    return [(await relay.sql(f"SELECT count(*) FROM pollrelay.{table}"))[0][0] for table in tables]


async def is_gone(relay, task):
    return (await relay.client.get(f"/v1/tasks/{task['id']}")).status_code == 404


async def copy(relay, task, times):
    await relay.sql(
        """INSERT INTO pollrelay.tasks (id, team_id, status, priority, flow_id, posted_to, plan, completed_at)
        SELECT gen_random_uuid(), team_id, status, priority, flow_id, posted_to, plan, completed_at
        FROM pollrelay.tasks, generate_series(1, %s::int) WHERE id = %s""",
        times,
        task["id"],
    )


async def test_delete_erases_a_task_with_its_files_and_no_other(start_relay, storage, origin):
    relay = await start_relay(storage_url=storage.url)
    doomed, kept = [await relay.run(origin.linking(origin.serve(png()))) for _ in range(2)]
    async with relay.client_with(await relay.new_team("other")) as stranger:
        assert (await stranger.delete(f"/v1/tasks/{doomed['id']}")).status_code == 404
    await assert_saved(doomed["files"][0], PNG)

    answer = await delete(relay, doomed)

    assert (answer.status_code, answer.content) == (204, b"")
    assert (await delete(relay, doomed)).status_code == 404
    assert (await fetch(doomed["files"][0]["url"])).json()["code"] == "file_not_found"
    await assert_saved(kept["files"][0], PNG)
    assert len(storage.files()) == 1
    await delete(relay, kept)
    assert storage.is_empty()
    assert await count(relay, "tasks", "events", "blobs") == [0, 0, 0]


async def test_delete_takes_a_stored_result_and_the_folder_of_a_failed_download(relay, origin, disk):
    binary = await relay.run(origin.answering(png()))
    cut = await relay.run(origin.linking(origin.serve(partly(png()[:2000], hang_up))))

    await delete(relay, binary)
    await delete(relay, cut)

    assert (await fetch(binary["result"]["bodyUrl"])).status_code == 404
    assert await count(relay, "blobs", "blob_chunks") == [0, 0]
    assert disk.is_empty()


async def test_a_delete_right_after_a_cancel_still_stops_the_providers_job(relay, sim):
    task = await relay.create(generic_task(sim, {"polls": 1000, "faults": {"cancel": [{"delay": 0.3}]}}))
    await relay.until(task, lambda task: task["status"] == "polling", skip=False)

    await relay.post(task, "cancel")
    assert (await delete(relay, task)).status_code == 204

    assert [call.status for call in sim.calls_of("cancel")] == [200]


async def test_a_delete_does_not_deadlock_with_a_delivery_being_recorded(relay, origin, receiver):
    receiver.faults = [{"status": 503, "headers": {"Retry-After": "3600"}}]
    task = await relay.create(origin.answering(png(), onCompleteUrl=receiver.url))
    await relay.until(task, lambda task: task["webhook"] and task["webhook"]["attempts"], skip=False)

    async with await psycopg.AsyncConnection.connect(relay.database_url) as engine:
        await engine.execute("SELECT FROM pollrelay.work FOR UPDATE")
        deleting = asyncio.create_task(delete(relay, task))
        waiting = (
            "SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
        )
        await eventually(lambda: relay.sql(waiting))
        await engine.execute("SELECT FROM pollrelay.tasks FOR UPDATE NOWAIT")

    assert (await deleting).status_code == 204
    assert await count(relay, "work") == [0]


async def test_retention_takes_old_tasks_with_their_events_keys_and_files(start_relay, storage, origin):
    relay = await start_relay(storage_url=storage.url)
    request = origin.linking(origin.serve(png()), idempotencyKey="order-1")
    old = await relay.run(request)
    await relay.advance(2 * DAY)
    young = await relay.run(origin.linking(origin.serve(png())))
    unfinished = await relay.create(origin.linking(delayUntil="2100-01-01T00:00:00Z"))
    await relay.advance(29 * DAY)

    await relay.node.engine.chores.enforce_retention()

    assert [await is_gone(relay, task) for task in (old, young, unfinished)] == [True, False, False]
    assert await relay.sql("SELECT FROM pollrelay.events WHERE task_id = %s", old["id"]) == []
    assert (await fetch(old["files"][0]["url"])).status_code == 404
    await assert_saved(young["files"][0], PNG)
    assert len(storage.files()) == 1
    assert (await relay.create(request))["id"] != old["id"]


async def test_retention_waits_for_a_webhook_that_is_still_due(start_relay, origin, receiver):
    relay = await start_relay(retention_days=0.01)
    receiver.faults = [{"status": 503, "headers": {"Retry-After": "7200"}}]
    task = await relay.create(origin.linking(origin.serve(png()), onCompleteUrl=receiver.url))
    await relay.until(task, lambda task: task["webhook"] and task["webhook"]["attempts"], skip=False)
    await relay.advance(3600)

    await relay.node.engine.chores.enforce_retention()
    await assert_saved((await relay.get(task))["files"][0], PNG)

    await relay.advance(3600)
    await eventually(lambda: relay.sql("SELECT WHERE NOT EXISTS (SELECT FROM pollrelay.work)"))
    await relay.node.engine.chores.enforce_retention()
    assert await is_gone(relay, task)
    assert receiver.deliveries[-1].status == 200


async def test_retention_works_in_bounded_batches_and_on_two_nodes_at_once(start_relay, origin, disk):
    nodes = [await start_relay(), await start_relay()]
    relay, url = nodes[0], origin.serve(png())
    tasks = [await relay.run(origin.linking(url)) for _ in range(3)]
    await copy(relay, tasks[-1], 4 * BATCH)
    await relay.advance(31 * DAY)
    batches = []
    for node in nodes:
        erasure = node.node.store.erasure

        async def counted(age, erase=erasure.erase_older_than):
            batches.append(erased := await erase(age))
            return erased

        erasure.erase_older_than = counted

    await asyncio.gather(*(node.node.engine.chores.enforce_retention() for node in nodes))

    assert (max(batches), sum(batches)) == (BATCH, 4 * BATCH + 3)
    assert await count(relay, "tasks", "events", "blobs", "trash") == [0, 0, 0, 0]
    assert disk.is_empty()


async def test_files_that_storage_would_not_delete_go_later_and_block_no_others(relay, origin, disk):
    objects, enforce_retention = relay.node.store.storage, relay.node.engine.chores.enforce_retention
    stuck, other = [await relay.run(origin.linking(origin.serve(png()))) for _ in range(2)]
    refused, delete_folder = [stuck["id"], other["id"]], objects.delete_folder

    async def refusing(prefix):
        if prefix.rpartition("/")[2] in refused:
            raise StorageError("The file could not be deleted.")
        await delete_folder(prefix)

    objects.delete_folder = refusing
    assert [(await delete(relay, task)).status_code for task in (stuck, other)] == [204, 204]
    await relay.advance(3600)

    for left in ([stuck["id"]], []):
        refused.pop()
        await enforce_retention()
        await enforce_retention()
        assert [file.parent.name for file in disk.files()] == left
    assert await count(relay, "trash") == [0]


async def test_the_scheduler_enforces_retention_unasked(start_relay, origin, disk, monkeypatch):
    monkeypatch.setattr(chores, "_FIRST_RUN_AFTER", timedelta(0))
    relay = await start_relay(retention_days=1 / DAY)
    task = await relay.create(origin.linking(url := origin.serve(png())))

    await eventually(lambda: is_gone(relay, task))

    await eventually(disk.is_empty)
    assert len(origin.asked(url)) == 1
