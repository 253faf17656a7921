"""Trying a config on sample answers."""

import json

from tests.api.support import CONFIG, assert_fits, count_tasks, problems, send
from tests.support.raw_server import RawServer

PATH = "/v1/poll-configs/test"
GIVEN = {"targetUrl": "https://api.example.com/submit", "pollConfig": CONFIG | {"resultPath": "output"}}
STARTED, DONE = {"id": "j 7"}, {"status": "done", "output": "https://cdn.example.com/a.png"}


async def trial(api, request):
    response = await send(api, request, PATH)
    assert response.status_code == 200, response.text
    assert_fits(response.json(), "TrialReport")
    return response.json()


async def test_samples_may_be_named_and_pasted_in_any_natural_way(api):
    clean = await trial(api, GIVEN | {"startResult": {"body": STARTED}, "pollResult": {"body": DONE}})
    assert (clean["pollUrl"], clean["verdict"]) == ("https://api.example.com/jobs/j%207", "done")
    assert (clean["providerJobId"], clean["result"], clean["files"]) == (
        "j 7",
        DONE["output"],
        [DONE["output"]],
    )

    transcript = "HTTP/1.1 100 Continue\r\n\r\nHTTP/2 200 \r\ncontent-type: application/json\r\n\r\n{}"
    of_a_task = {"statusCode": 200, "headers": {}, "body": json.dumps(DONE), "duration": 12}
    for samples in [
        {"startResult": STARTED, "pollResult": DONE},
        {"submitResponse": json.dumps(STARTED), "pollResponse": json.dumps(DONE)},
        {"sample_submit_response": STARTED, "sample_poll_response": DONE},
        {
            "startResponse": {"status": 202, "body": STARTED},
            "statusResponse": {"StatusCode": "200", "Body": DONE},
        },
        {"samples": {"submit": STARTED, "poll": DONE}},
        {"startResult": STARTED, "lastPoll": of_a_task},
        {"startResult": STARTED, "pollResponses": [{"status": "queued"}, {"statusCode": 503}, DONE, {}]},
        {"submit": transcript.format(json.dumps(STARTED)), "poll": transcript.format(json.dumps(DONE))},
        {
            "startResult": STARTED | {"status_code": 200},
            "pollResult": DONE | {"body": "its own", "headers": 1},
        },
        {"startResult": STARTED, "pollResult": DONE, "method": "POST", "body": "{}", "onCompleteUrl": "a"},
    ]:
        assert await trial(api, GIVEN | samples) == clean, samples
    assert (await trial(api, {"config": CONFIG, "response": DONE}))["verdict"] == "done"


async def test_each_kind_of_answer_gets_the_verdict_that_the_relay_would_reach(api):
    for samples, verdict, code in [
        ({}, "running", None),
        ({"pollResult": {"status": "queued"}}, "running", None),
        ({"pollResult": {"status": "done"}}, "failed", "result_missing"),
        ({"pollResult": "<html>"}, "trouble", None),
        ({"pollResult": {"statusCode": 429}}, "throttled", None),
        ({"pollResult": {"statusCode": 404}}, "rejected", "job_not_found"),
        ({"startResult": {"statusCode": 504}}, "unknown", "submit_outcome_unknown"),
        ({"startResult": {"statusCode": 422, "body": {"detail": "No."}}}, "failed", "submit_rejected"),
        ({"startResult": {"job": 7}}, "failed", "template_unresolved"),
    ]:
        report = await trial(api, GIVEN | {"startResult": STARTED} | samples)
        assert (report["verdict"], report["errorCode"]) == (verdict, code), samples


async def test_a_poll_is_judged_without_the_submits_answer(api):
    report = await trial(api, {"provider": "fal", "pollResult": {"status": "COMPLETED"}})

    assert (report["verdict"], report["pollUrl"], report["resultUrl"]) == ("done", None, None)


async def test_a_template_is_followed_to_its_result_and_nobody_is_called(relay):
    async with RawServer() as provider:
        request = {
            "provider": "FAL",
            "targetUrl": provider.url,
            "headers": {"Authorization": "Key secret-0123456789", "X-Other": "a"},
            "startResult": {"status_url": f"{provider.url}/status", "response_url": f"{provider.url}/result"},
            "pollResult": {"status": "COMPLETED"},
            "resultResponse": {"images": [{"url": f"{provider.url}/a.png"}]},
        }
        report = await trial(relay, request)

    assert (report["resultUrl"], report["result"]) == (f"{provider.url}/result", request["resultResponse"])
    assert (report["poll"]["headers"]["Authorization"], "X-Other" in report["poll"]["headers"]) == (
        "***",
        False,
    )
    assert (provider.connections, await count_tasks(relay)) == (0, 0)


async def test_a_poll_url_in_a_pasted_header_is_found(api):
    pasted = "HTTP/1.1 202 Accepted\nLocation: /operations/7\n"
    report = await trial(
        api, {"provider": "http-202", "targetUrl": GIVEN["targetUrl"], "startResult": pasted}
    )

    assert report["pollUrl"] == "https://api.example.com/operations/7"


async def test_a_trial_that_makes_no_sense_is_refused(api):
    for request, field, words in [
        ({"pollResult": DONE}, "pollConfig", "provider"),
        ({"provider": "fall"}, "provider", '"fal"'),
        (GIVEN | {"polResult": DONE}, "polResult", '"pollResult"'),
        (GIVEN | {"pollResult": DONE, "pollResponse": {}}, "pollResult", "twice"),
    ]:
        assert words in problems(await send(api, request, PATH))[field]


async def test_a_large_sample_is_judged_like_a_small_one(api):
    sample = {"status": "succeeded", "output": [0.10] * 100_000}

    answer = await api.client.post("/v1/poll-configs/test", json={"provider": "replicate", "poll": sample})

    assert (answer.json()["verdict"], answer.json()["result"]) == ("done", sample["output"])
