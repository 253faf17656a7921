"""Task requests for the simulator. `script` is its per-job script, and needs a tag to count submit faults."""

import json

PROVIDER_KEY = "sk-provider-key-0123456789"


def _headers(scheme, script):
    return {"Authorization": f"{scheme} {PROVIDER_KEY}", "X-Simulator": json.dumps({"polls": 2} | script)}


def fal_task(sim, script=None, **fields):
    return {
        "targetUrl": f"{sim.url}/fal-ai/flux/dev",
        "headers": _headers("Key", script or {}),
        "body": {"prompt": "A lighthouse"},
        "provider": "fal",
    } | fields


def generic_task(sim, script=None, config=None, **fields):
    poll_config = {
        "urlTemplate": "/v1/jobs/{startResult.body.job_id}",
        "interval": 5,
        "statusPath": "status",
        "doneValues": ["done"],
        "failValues": ["error"],
        "resultPath": "output",
        "errorPath": "error_message",
        "progressPath": "progress",
        "forwardAuth": True,
        "cancel": {"urlTemplate": "/v1/jobs/{startResult.body.job_id}/cancel"},
    }
    return {
        "targetUrl": f"{sim.url}/v1/generate",
        "headers": _headers("Bearer", script or {}),
        "body": {"prompt": "A lighthouse"},
        "pollConfig": poll_config | (config or {}),
    } | fields
