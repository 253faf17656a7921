"""Tasks that wait for a signal, and jobs whose end is expected."""

import re

from app.dashboard.groups import GROUPS, WAITING
from app.domain.statuses import Status
from tests.dashboard.visitors import path_of, text_of
from tests.support.requests import fal_task


async def waiting_task(relay, sim):
    request = {"targetUrl": f"{sim.url}/v1/echo", "waitForSignal": True}
    created = (await relay.client.post("/v1/tasks", json=request)).json()
    task = await relay.until(created["task"], lambda task: task["status"] == "waiting", skip=False)
    return task, f"/v1/signals/{created['signalToken']}"


def timeline(response):
    return re.findall(r'(?s)<li class="(\w+)">.*?<span class="mono">([\w.]+)<', response.text)


def test_every_status_is_in_exactly_one_group():
    assert sorted(status for group in GROUPS for status in group.statuses) == sorted(Status)


async def test_a_waiting_task_is_counted_listed_and_explained(relay, sim, visitor):
    task, _ = await waiting_task(relay, sim)

    assert "Waiting 1 0 queued, 0 delayed, 1 for a signal" in text_of(await visitor.open("/dashboard"))
    stats = (await relay.client.get("/v1/stats")).json()
    assert (stats["byStatus"]["waiting"], stats["unfinished"]["waiting"]) == (1, 1)
    assert re.search(r'status="waiting"\} 1', (await relay.client.get("/metrics")).text)
    assert (
        await visitor.listed(status=WAITING.filter) == await visitor.listed(status="waiting") == [task["id"]]
    )
    assert "Waiting for a signal or callback" in text_of(await visitor.open("/dashboard/tasks"))
    page = await visitor.open(path_of(task))
    assert "for up to 10 min 0 s" in text_of(page) and f"Callback id {task['callbackId']}" in text_of(page)
    assert page.text.count(task["callbackId"]) == 1, "Copy for support must leave it out."
    assert timeline(page)[-1] == ("waiting", "task.waiting")

    await relay.client.post(f"/v1/callbacks/{task['callbackId']}", json={"done": True})
    await relay.ended(task, skip=False)
    assert ("running", "callback.received") in timeline(await visitor.open(path_of(task)))


async def test_a_wait_that_timed_out_has_its_own_advice_and_resume_collects_a_late_signal(
    relay, sim, visitor
):
    task, signal_path = await waiting_task(relay, sim)
    await relay.ended(task)
    await relay.client.post(signal_path, json={"status": "completed", "result": "yes"})

    page = await visitor.open(path_of(task))
    assert "No signal or callback came in time" in text_of(page) and "Resume waiting" in text_of(page)
    assert "maxDuration" not in page.text and ("running", "signal.received") in timeline(page)

    await visitor.submit(f"{path_of(task)}/resume")
    assert (await relay.ended(task, skip=False))["result"]["body"] == "yes"


async def test_a_polling_task_shows_when_it_is_expected_to_end(relay, sim, visitor):
    task = await relay.create(fal_task(sim, {"queued": True}, pollConfig={"interval": 60}))
    await relay.until(task, lambda task: task["status"] == "polling", skip=False)
    assert "Expected" not in text_of(await visitor.open(path_of(task)))

    await relay.sql("UPDATE pollrelay.tasks SET expected_at = '2099-01-15 10:00Z'")

    assert "Expected 2099-01-15 10:00:00 UTC" in text_of(await visitor.open(path_of(task)))
