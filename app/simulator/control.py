"""The routes under /_simulator, through which other processes script it and read its ledger."""

from typing import Any

from aiohttp import web
from yarl import URL

from app.simulator.exchange import Exchange
from app.simulator.job import Job
from app.simulator.ledger import Call, Callback
from app.simulator.receiver import Delivery, Receiver
from app.simulator.script import Script, ScriptError
from app.simulator.wire import mask_headers, mask_query, to_json

WEBHOOK_PATH = "/_simulator/webhook"


def control_routes(exchange: Exchange, receiver: Receiver) -> list[web.RouteDef]:
    ledger = exchange.ledger

    async def show_ledger(request: web.Request) -> web.Response:
        tag, kind = request.query.get("tag"), request.query.get("kind")
        calls = (call for call in ledger.calls if tag in (None, call.tag) and kind in (None, call.kind))
        return _json(
            {
                "calls": [_show_call(call) for call in calls],
                "callbacks": [_show_callback(sent) for sent in ledger.callbacks if tag in (None, sent.tag)],
                "jobs": [_show_job(job) for job in ledger.jobs.values() if tag in (None, job.tag)],
                "mostOpenJobs": ledger.most_open_jobs,
                "droppedCalls": ledger.dropped_calls,
            }
        )

    async def clear_ledger(_: web.Request) -> web.Response:
        exchange.clear()
        receiver.clear()
        return web.Response(status=204)

    async def set_script(request: web.Request) -> web.Response:
        try:
            script = Script.parse(await request.read())
        except ScriptError as error:
            return _json({"error": str(error), "code": "bad_script"}, 400)
        exchange.set_default_script(script)
        return _json({"script": script.model_dump(mode="json", by_alias=True)})

    async def show_deliveries(_: web.Request) -> web.Response:
        return _json({"deliveries": [_show_delivery(delivery) for delivery in receiver.deliveries]})

    return [
        web.get("/_simulator/ledger", show_ledger),
        web.delete("/_simulator/ledger", clear_ledger),
        web.put("/_simulator/script", set_script),
        web.get(WEBHOOK_PATH, show_deliveries),
        web.post(WEBHOOK_PATH + "{rest:(/.*)?}", receiver.handle),
    ]


def _json(body: object, status: int = 200) -> web.Response:
    return web.Response(body=to_json(body), status=status, content_type="application/json")


def _show_call(call: Call) -> dict[str, Any]:
    # Bodies stay out, as some providers take their key there.
    return {
        "at": call.at,
        "provider": call.provider,
        "kind": call.kind,
        "method": call.method,
        "path": mask_query(call.path),
        "headers": mask_headers(call.headers),
        "bodyBytes": len(call.body),
        "jobId": call.job_id,
        "tag": call.tag,
        "status": call.status,
    }


def _show_callback(callback: Callback) -> dict[str, Any]:
    return {
        "at": callback.at,
        "provider": callback.provider,
        "origin": str(URL(callback.url).origin()),  # The rest of the URL is often a secret.
        "event": callback.event,
        "attempt": callback.attempt,
        "jobId": callback.job_id,
        "tag": callback.tag,
        "status": callback.status,
    }


def _show_job(job: Job) -> dict[str, Any]:
    return {
        "id": job.id,
        "provider": job.provider,
        "tag": job.tag,
        "phase": job.phase,
        "polls": job.polls,
        "openedAt": job.opened_at,
        "endedAt": job.ended_at,
        "closedAt": job.closed_at,
        "cancelled": job.cancelled,
    }


def _show_delivery(delivery: Delivery) -> dict[str, Any]:
    return {
        "at": delivery.at,
        "path": mask_query(delivery.path),
        "headers": mask_headers(delivery.headers),
        "event": delivery.event,
        "verified": delivery.verified,
        "status": delivery.status,
    }
