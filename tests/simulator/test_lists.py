"""Calls that give many jobs' status at once."""

from datetime import UTC, datetime, timedelta, timezone

import pytest

QWEN = {"Authorization": "Bearer k", "X-DashScope-Async": "enable"}
ARK = "/api/v3/contents/generations/tasks"


async def start_qwen(client, model="wan", headers=None, **script):
    path = "/api/v1/services/aigc/video-generation/video-synthesis"
    answer = await client.json("POST", path, script, headers=QWEN | (headers or {}), json={"model": model})
    return answer["output"]["task_id"]


async def qwen_ids(client, headers=None, **query):
    page = await client.json("GET", "/api/v1/tasks", headers=headers, params=query)
    return [row["task_id"] for row in page["data"]]


async def test_qwen_lists_the_whole_account_newest_first_in_pages(sim, client):
    ids = [await start_qwen(client, headers={"Authorization": f"Bearer {key}"}, polls=9) for key in range(12)]
    await client.start()
    first = await client.json("GET", "/api/v1/tasks/")
    assert [first[name] for name in ("total", "total_page", "page_no", "page_size")] == [12, 2, 1, 10]
    assert [row["task_id"] for row in first["data"]] + await qwen_ids(client, page_no=2) == ids[::-1]
    assert await qwen_ids(client, page_no=3) == []
    assert (len(sim.calls_of("list")), sim.calls_of("poll")) == (3, [])


async def test_a_qwen_row_has_no_result_and_leaves_the_job_open(sim, client):
    await start_qwen(client, seconds=0)
    await start_qwen(client, seconds=600)
    answer = await client.call("GET", "/api/v1/tasks")
    running, ended = (await answer.json())["data"]
    assert (running["status"], "end_time" in running) == ("RUNNING", False)
    assert (ended["status"], ended["end_time"]) == ("SUCCEEDED", int(sim.jobs[0].opened_at * 1000))
    assert ("/files/" in await answer.text(), sim.ledger.open_jobs) == (False, 2)


async def test_qwen_filters(client):
    queued = await start_qwen(client, "a", queued=True)
    failed = await start_qwen(client, "b", seconds=0, fail="No")
    scoped = await start_qwen(client, headers={"X-DashScope-WorkSpace": "w"})
    await start_qwen(client, unlisted=True)
    assert await qwen_ids(client, status="FAILED") == [failed]
    assert await qwen_ids(client, model_name="a") == await qwen_ids(client, task_id=queued) == [queued]
    assert await qwen_ids(client, QWEN | {"X-DashScope-WorkSpace": "w"}) == [scoped]

    in_an_hour = datetime.now(UTC) + timedelta(hours=1)
    in_china = f"{in_an_hour.astimezone(timezone(timedelta(hours=8))):%Y%m%d%H%M%S}"
    assert await qwen_ids(client, start_time=in_china) == []
    assert await qwen_ids(client, end_time=in_china) == [failed, queued]


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("page_no=0", "page_no"),
        ("page_size=ten", "page_size"),
        ("status=DONE", "status"),
        ("start_time=2026", "start_time"),
        ("start_time=20260101000000&end_time=20260102000001", "24 hours"),
    ],
)
async def test_qwen_refuses_a_bad_query(client, query, cause):
    refusal = await client.call("GET", f"/api/v1/tasks?{query}")
    assert (refusal.status, cause in (await refusal.json())["message"]) == (400, True)


async def test_strangers_and_a_page_limit_make_the_list_long(sim, client):
    sim.script(strangers=250, maxPageSize=100)
    own = await start_qwen(client)
    last = await client.json("GET", "/api/v1/tasks?page_size=1000&page_no=3")
    assert (last["total"], last["total_page"], last["page_size"]) == (251, 3, 100)
    assert last["data"][-1]["task_id"] == own
    assert {row["status"] for row in last["data"]} == {"RUNNING", "SUCCEEDED"}


async def test_a_list_needs_a_key_and_meets_the_default_scripts_faults(sim, client):
    sim.script(faults={"list": [429]})
    assert (await client.call("GET", "/api/v1/tasks", headers={})).status == 401
    assert (await client.json("GET", "/api/v1/tasks"))["code"] == "Throttling.RateQuota"
    assert await qwen_ids(client) == []
    assert [call.status for call in sim.calls_of("list")] == [401, 429, 200]


async def test_a_list_counts_towards_a_job_that_ends_at_a_poll(client):
    job_id = await start_qwen(client, polls=2)
    assert [await qwen_ids(client, status="SUCCEEDED") for _ in range(2)] == [[], [job_id]]


async def test_ark_lists_whole_tasks_by_id(client):
    async def start(**body):
        return (await client.json("POST", ARK, {"seconds": 0}, json=body))["id"]

    wanted, _, flex = await start(), await start(), await start(service_tier="flex")
    query = [("filter.task_ids", id_) for id_ in (wanted, flex, "cgt-unknown")]
    polled = await client.json("GET", f"{ARK}/{wanted}")
    assert await client.json("GET", ARK, params=query) == {"total": 1, "items": [polled]}
    assert (await client.json("GET", ARK + "?filter.service_tier=flex"))["items"][0]["id"] == flex
    assert (await client.json("GET", ARK + "?page_size=1&page_num=2"))["items"] == [polled]
    assert (await client.call("GET", ARK + "?page_size=501")).status == 400


@pytest.mark.parametrize(
    ("route", "name"),
    [("videos", "video_ids"), ("lipsyncs", "lipsync_ids"), ("video-translations", "video_translation_ids")],
)
async def test_heygen_gives_a_status_for_each_of_up_to_100_ids(sim, client, route, name):
    await client.call("POST", f"/v3/{route}", {"seconds": 0, "fail": "No"})
    job_id, path = sim.jobs[0].id, f"/v3/{route}/statuses?{name}="
    assert (await client.json("GET", f"{path}{job_id},other"))["data"] == [
        {"video_id": job_id, "status": "failed", "error": "No"},
        {"video_id": "other", "status": "not_found", "error": None},
    ]
    for ids in ("", ",".join(map(str, range(101)))):
        assert (await client.call("GET", path + ids)).status == 400
