"""The requests of AsyncQueue's guide to polling work with only their hosts changed."""

import json
import re
import uuid

MOMENT = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z")


async def test_the_fal_request_completes_with_every_field_that_asyncqueue_shows(relay, sim, receiver):
    sim.script(polls=4)
    created = await relay.create(
        {
            "targetUrl": f"{sim.url}/fal-ai/flux/dev",
            "method": "POST",
            "headers": {"Authorization": "Key fal_your_key"},
            "body": '{"prompt": "A sunset over mountains"}',
            "provider": "fal",
            "onCompleteUrl": f"{receiver.url.rstrip('/')}/api/image-ready",
        }
    )

    assert uuid.UUID(created["id"]).version == 7
    assert (created["status"], created["provider"], created["pollCount"]) == ("pending", "fal", 0)
    shown = {
        "urlTemplate": "{startResult.body.status_url}",
        "interval": 3,
        "statusPath": "status",
        "doneValues": ["COMPLETED"],
        "failValues": ["FAILED"],
        "resultPath": "",
        "resultUrlTemplate": "{startResult.body.response_url}",
        "forwardAuth": True,
        "maxDuration": 6 * 3600,  # Longer than AsyncQueue's 600, as fal's queue has no limit.
    }
    assert json.dumps({name: created["pollConfig"][name] for name in shown}) == json.dumps(shown)

    task = await relay.delivered(created)

    assert (task["status"], task["provider"], task["pollCount"]) == ("completed", "fal", 4)
    for answer in (task["startResult"], task["result"]):
        assert (answer["statusCode"], type(answer["duration"])) == (200, int)
    assert json.loads(task["startResult"]["body"]).keys() >= {"request_id", "status_url"}
    assert json.loads(task["result"]["body"])["images"][0].keys() >= {"url", "width"}
    assert MOMENT.fullmatch(task["createdAt"]) and MOMENT.fullmatch(task["completedAt"])
    assert json.loads(receiver.deliveries[0].body)["task"]["result"] == task["result"]


async def test_the_custom_config_request_completes_with_the_value_at_its_result_path(relay, sim, receiver):
    sim.script(polls=2)
    config = {
        "urlTemplate": sim.url + "/v1/jobs/{startResult.body.job_id}",
        "interval": 5,
        "statusPath": "status",
        "doneValues": ["done"],
        "failValues": ["error"],
        "resultPath": "output",
        "errorPath": "error_message",
        "forwardAuth": True,
        "maxDuration": 300,
    }
    created = await relay.create(
        {
            "targetUrl": f"{sim.url}/v1/generate",
            "method": "POST",
            "headers": {"Authorization": "Bearer custom_key"},
            "body": '{"prompt": "Generate something"}',
            "pollConfig": config,
            "onCompleteUrl": f"{receiver.url.rstrip('/')}/api/done",
        }
    )
    task = await relay.delivered(created)

    assert (task["status"], task["pollConfig"], task["pollCount"]) == ("completed", config, 2)
    assert json.loads(task["result"]["body"]) == json.loads(task["lastPoll"]["body"])["output"]
    assert json.loads(receiver.deliveries[0].body)["event"] == "task.completed"


async def test_asyncqueues_six_providers_are_listed_without_a_key(api):
    async with api.client_with(None) as anyone:
        providers = (await anyone.get("/v1/providers")).json()["providers"]

    six = {"fal", "replicate", "runwayml", "luma", "elevenlabs-dubbing", "stability-video"}
    assert six <= {provider["id"] for provider in providers}
