"""What the guides of AIsa, Qwen Cloud, nexusflow and TokenLab promise."""

import pytest

from tests.providers.examples import answering, ending, example, result


def task_status(status, **output):
    return {"request_id": "r1", "output": {"task_id": "t1", "task_status": status, **output}}


async def test_aisa_gets_its_async_header_and_is_polled_by_path_through_unknown(relay, sim):
    sim.script(polls=1, faults=answering("poll", *[task_status("UNKNOWN")] * 6))
    task = await relay.run(example(sim, "aisa"))
    assert result(task)["video_url"] == sim.jobs[0].link("mp4")
    assert task["providerMeta"]["usage"]["video_count"] == 1
    assert [call.headers.get("x-dashscope-async") for call in sim.calls] == ["enable", *[None] * 7]
    assert sim.calls[1].path == f"/apis/v1/services/aigc/tasks/{sim.jobs[0].id}"


async def test_aisa_errors_are_read_flat_from_output(relay, sim):
    sim.script(polls=1, fail="prompt must contain words")
    task = await relay.run(example(sim, "aisa"))
    assert (task["error"], task["providerErrorCode"]) == ("prompt must contain words", "InvalidParameter")


async def test_aisa_has_three_jobs_open_at_most(relay, sim):
    sim.script(polls=2)
    tasks = [await relay.create(example(sim, "aisa")) for _ in range(7)]
    assert [(await relay.ended(task))["status"] for task in tasks] == ["completed"] * 7
    assert sim.most_open_jobs == 3


async def test_dashscope_ends_at_unknown(relay, sim):
    sim.script(faults=answering("poll", task_status("UNKNOWN")))
    task = await relay.run(example(sim, "dashscope"))
    assert ending(task) == ("failed", "provider_failed", 'The provider reported "UNKNOWN".')
    assert task["pollCount"] == 1


async def test_dashscope_completes_a_partial_success_with_its_counts_and_usage(relay, sim):
    counts = {"TOTAL": 2, "SUCCEEDED": 1, "FAILED": 1}
    results = [{"url": "https://files.example/a.png"}, {"code": "DataInspectionFailed", "message": "Blocked"}]
    partial = task_status("SUCCEEDED", results=results, task_metrics=counts) | {"usage": {"image_count": 1}}
    sim.script(faults=answering("poll", partial))
    task = await relay.run(example(sim, "dashscope"))
    assert result(task)["results"] == results
    assert (task["providerMeta"]["subtasks"], task["providerMeta"]["usage"]) == (counts, {"image_count": 1})
    assert task["providerMeta"]["requestId"] in task["startResult"]["body"]
    assert (task["model"], task["providerErrorCode"]) == ("wan2.2-t2i-flash", None)


async def test_dashscope_fails_a_200_submit_that_holds_an_error_code(relay, sim):
    sim.script(faults=answering("submit", {"code": "Arrearage", "message": "No credit"}))
    task = await relay.run(example(sim, "dashscope"))
    assert (task["error"], task["providerErrorCode"], task["pollCount"]) == ("No credit", "Arrearage", 0)


async def test_a_nexusflow_image_finishes_at_its_submit(relay, sim):
    sim.script(polls=1)
    image = example(sim, "nexusflow", body={"model": "wan2.6-t2i", "prompt": "A cat"}, saveFiles=True)
    task = await relay.run(image)
    assert result(task) == {"image_url": sim.jobs[0].link("png")}
    assert [call.kind for call in sim.calls] == ["submit", "file"]
    assert (task["providerJobId"], task["providerStatus"]) == (sim.jobs[0].id, "succeeded")


async def test_a_nexusflow_image_whose_submit_has_no_output_is_polled(relay, sim):
    faults = answering("submit", {"id": "task_1", "status": "succeeded"}, status=202)
    sim.script(faults=faults)
    await relay.until(await relay.create(example(sim, "nexusflow")), lambda task: task["pollCount"])
    assert sim.calls[1].path == "/v1/tasks/task_1"


@pytest.mark.parametrize("name", ["nexusflow", "tokenlab", "runwayml", "bfl", "meshy"])
async def test_progress_is_a_percentage_whatever_the_providers_scale(relay, sim, name):
    sim.script(polls=4)
    task = await relay.until(await relay.create(example(sim, name)), lambda task: task["progress"])
    assert task["progress"] == 25 * task["pollCount"] < 100


@pytest.mark.parametrize(
    ("submitted", "path"),
    [
        ({"id": "t1", "poll_url": "/v1/videos/generations/t1"}, "/v1/videos/generations/t1"),
        ({"id": "t1", "poll_url": None}, "/v1/tasks/t1"),
        ({"task_id": "t1"}, "/v1/tasks/t1"),
    ],
)
async def test_tokenlab_is_polled_at_its_poll_url_or_else_by_id(relay, sim, submitted, path):
    sim.script(faults=answering("submit", submitted))
    task = await relay.until(await relay.create(example(sim, "tokenlab")), lambda task: task["pollCount"])
    assert (sim.calls[1].path, task["providerJobId"]) == (path, "t1")


@pytest.mark.parametrize(("media", "kind"), [("images", "png"), ("music", "wav"), ("3d", "glb")])
async def test_tokenlab_completes_each_kind_of_media_with_its_ids(relay, sim, media, kind):
    sim.script(polls=1)
    task = await relay.run(example(sim, "tokenlab", f"/v1/{media}/generations", saveFiles=True))
    assert [file["sourceUrl"] for file in task["files"]] == [sim.jobs[0].link(kind)]
    assert task["providerMeta"] == {
        "billingTransactionId": result(task)["billing_transaction_id"],
        "requestId": task["startResult"]["headers"]["x-request-id"],
    }


async def test_tokenlabs_billing_id_may_come_in_a_header(relay, sim):
    done = {"status": "completed", "video": {"url": "https://files.example/a.mp4"}}
    sim.script(faults=answering("poll", done, headers={"X-Billing-Transaction-ID": "txn_7"}))
    task = await relay.run(example(sim, "tokenlab"))
    assert (result(task), task["providerMeta"]["billingTransactionId"]) == (done, "txn_7")


@pytest.mark.parametrize("output", [{}, {"video_url": ""}, {"video_url": None, "videos": [], "data": [{}]}])
async def test_tokenlab_completed_without_output_is_a_failure(relay, sim, output):
    sim.script(faults=answering("poll", {"status": "completed", "billing_transaction_id": "txn_7", **output}))
    task = await relay.run(example(sim, "tokenlab"))
    assert (task["status"], task["errorCode"]) == ("failed", "result_missing")
    assert task["providerMeta"]["billingTransactionId"] == "txn_7"


async def test_a_job_cancelled_at_tokenlab_is_a_failure_that_says_so(relay, sim):
    sim.script(queued=True)
    task = await relay.until(await relay.create(example(sim, "tokenlab")), lambda task: task["providerJobId"])
    sim.jobs[0].cancel()
    task = await relay.ended(task)
    assert ending(task) == ("failed", "provider_failed", "cancelled")
    assert task["providerMeta"]["cancelled"] is True
