"""Each template's own example goes through a real relay to the simulator."""

import json

import pytest

from tests.providers.examples import CATALOGUE, NAMES, ending, example, result

REASON = "The prompt was refused (é, <b>)"
TEXT = "This is a simulated answer."

# The place in the result of the link to the job's file, and the file's kind.
LINKS = {
    "aisa": (["video_url"], "mp4"),
    "ark": (["video_url"], "mp4"),
    "bfl": (["sample"], "png"),
    "dashscope": (["results", 0, "url"], "png"),
    "fal": (["images", 0, "url"], "png"),
    "gemini-veo": (["generateVideoResponse", "generatedSamples", 0, "video", "uri"], "mp4"),
    "heygen": (["video_url"], "mp4"),
    "http-202": (["url"], "png"),
    "kling": (["videos", 0, "url"], "mp4"),
    "leonardo": ([0, "url"], "png"),
    "luma": ([], "mp4"),
    "meshy": (["model_urls", "glb"], "glb"),
    "minimax": (["download_url"], "mp4"),
    "nexusflow": (["video_url"], "mp4"),
    "replicate": ([0], "png"),
    "runpod": (["image_url"], "png"),
    "runwayml": ([0], "mp4"),
    "tokenlab": (["video_url"], "mp4"),
}
FURTHER_FILES = {"meshy": ["png"]}
# The result is the file itself.
BINARY = {"elevenlabs-dubbing": "wav", "stability": "png", "stability-video": "mp4"}
# The result has no file to save: a place in it, and what is there.
DATA = {
    "anthropic-batch": (["result", "message", "content", 0, "text"], TEXT),
    "apify": ([0, "title"], "A simulated page"),
    "assemblyai": (["text"], TEXT),
    "azure-operation": (["analyzeResult", "content"], "A simulated page."),
    "comfyui": (["9", "images", 0, "type"], "output"),
    "openai-batch": (["response", "body", "choices", 0, "message", "content"], TEXT),
    "openai-responses": (["output", 0, "content", 0, "text"], TEXT),
}
KNOWN_ONLY_BY_URL = {"azure-operation", "http-202"}
CANCELLABLE = [template.id for template in CATALOGUE if template.poll_config.cancel]


def at(value, place):
    for key in place:
        value = value[key]
    return value


def test_every_template_has_an_expected_result():
    assert sorted([*LINKS, *BINARY, *DATA]) == sorted(NAMES)


@pytest.mark.parametrize("name", NAMES)
async def test_an_example_completes_with_its_result_and_its_files(relay, sim, name):
    sim.script(polls=2)
    task = await relay.run(example(sim, name, saveFiles=True))
    [job] = sim.jobs
    assert ending(task) == ("completed", None, None)
    assert (job.provider, task["pollCount"], task["progress"]) == (name, 2, 100)
    assert name in KNOWN_ONLY_BY_URL or task["providerJobId"].endswith(job.id)
    assert all(call.status < 300 for call in sim.calls)
    assert "YOUR_KEY" not in json.dumps(task)

    kinds = []
    if name in BINARY:
        file, kept = job.file(BINARY[name]), task["result"]
        assert (kept["body"], kept["contentType"], kept["size"]) == (None, file.content_type, file.size)
        assert (await relay.client.get(kept["bodyUrl"])).content == file.read()
    elif name in LINKS:
        place, kind = LINKS[name]
        assert at(result(task), place) == task["files"][0]["sourceUrl"]
        kinds = [kind, *FURTHER_FILES.get(name, ())]
    else:
        place, value = DATA[name]
        assert at(result(task), place) == value
    saved = [(await relay.client.get(file["url"])).content for file in task["files"]]
    assert saved == [job.file(kind).read() for kind in kinds]


@pytest.mark.parametrize("name", [name for name in NAMES if name != "anthropic-batch"])
async def test_a_failed_job_shows_the_providers_message(relay, sim, name):
    sim.script(polls=2, fail=REASON)
    task = await relay.run(example(sim, name))
    message = {"fal": f"body.prompt: {REASON}", "leonardo": 'The provider reported "FAILED".'}.get(
        name, REASON
    )
    assert ending(task) == ("failed", "provider_failed", message)
    assert (len(sim.calls_of("submit")), task["pollCount"], task["result"]) == (1, 2, None)


async def test_an_anthropic_batch_has_its_failures_in_its_result(relay, sim):
    sim.script(polls=1, fail=REASON)
    task = await relay.run(example(sim, "anthropic-batch"))
    assert result(task)["result"]["error"]["error"]["message"] == REASON
    assert task["providerMeta"]["requestCounts"]["errored"] == 1


async def test_a_submit_without_a_key_fails_in_each_providers_own_words(relay, sim):
    names = set(NAMES) - {"comfyui", "http-202"}
    tasks = [await relay.create(example(sim, name, headers={})) for name in sorted(names)]
    for task in [await relay.ended(task) for task in tasks]:
        code = "provider_failed" if task["provider"] == "minimax" else "submit_rejected"
        assert (task["status"], task["errorCode"]) == ("failed", code), task["provider"]
        assert task["error"].endswith(" header is missing"), task["provider"]
    assert sim.jobs == []


async def cancelled(relay, task):
    assert (await relay.post(task, "cancel")).json()["task"]["status"] == "cancelled"
    return await relay.until(task, lambda task: task["providerCancel"]["status"] != "pending")


@pytest.mark.parametrize("name", CANCELLABLE)
async def test_a_cancel_stops_the_providers_job_or_shows_its_refusal(relay, sim, name):
    async def cancel(**script):
        sim.script(queued=True, **script)
        task = await relay.create(example(sim, name))
        return await cancelled(relay, await relay.until(task, lambda task: task["status"] == "polling"))

    assert (await cancel())["providerCancel"]["status"] == "accepted"
    refused = await cancel(faults={"cancel": [409]})
    assert (refused["status"], refused["providerCancel"]["status"]) == ("cancelled", "refused")
    assert "HTTP 409: " in refused["providerCancel"]["message"]
    assert [job.cancelled for job in sim.jobs] == [True, False]


@pytest.mark.parametrize(
    ("name", "words"), [("dashscope", "PENDING status"), ("tokenlab", "already running"), ("ark", "running")]
)
async def test_a_running_job_that_cannot_be_stopped_can_still_be_collected(relay, sim, name, words):
    sim.script(polls=1000)
    task = await relay.until(await relay.create(example(sim, name)), lambda task: task["providerStatus"])
    refusal = (await cancelled(relay, task))["providerCancel"]
    assert refusal["status"] == "refused" and words in refusal["message"]

    sim.jobs[0].finish()
    assert (await relay.post(task, "resume")).status_code == 200
    assert (await relay.ended(task))["status"] == "completed"
    assert len(sim.calls_of("submit")) == 1


@pytest.mark.parametrize(("name", "overrides"), [("meshy", None), ("runwayml", {"cancel": False})])
async def test_without_a_cancel_call_the_providers_record_is_left_alone(relay, sim, name, overrides):
    sim.script(queued=True)
    task = await relay.create(example(sim, name, pollConfig=overrides))
    task = await cancelled(relay, await relay.until(task, lambda task: task["status"] == "polling"))
    assert (task["providerCancel"]["status"], sim.calls_of("cancel")) == ("unsupported", [])
