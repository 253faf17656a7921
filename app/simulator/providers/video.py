"""Makers of video models."""

import secrets

from app.simulator.callbacks import CHANGES, CallbackRules, in_body, only_200
from app.simulator.job import Job, Phase
from app.simulator.listing import Listing, page_of
from app.simulator.provider import Provider, hex_id, media_for, when
from app.simulator.wire import InvalidRequest, Reply

runway = Provider(
    "runwayml", lambda _status, message: {"error": message}, required_headers=("x-runway-version",)
)


@runway.submit(
    "/v1/{input:text|image|video|speech|voice}_to_{output:video|image|speech}",
    "/v1/{output:video_upscale|sound_effect|character_performance}",
)
def runway_submit(job: Job) -> object:
    return {"id": job.id, "estimatedCost": {"credits": 25}}


@runway.poll("/v1/tasks/{id}")
def runway_poll(job: Job) -> object:
    status = job.status("PENDING", "RUNNING", "SUCCEEDED", "FAILED", "CANCELLED")
    return {
        "id": job.id,
        "createdAt": job.created,
        "status": status,
        "cost" if job.ended else "estimatedCost": {"credits": 25},
        **when(status == "RUNNING", progress=job.percent / 100),
        **when(job.succeeded, output=[job.link(media_for(job.params["output"]))]),
        **when(job.failed, failure=job.error, failureCode="INTERNAL.BAD_OUTPUT.01"),
    }


@runway.cancel("/v1/tasks/{id}", method="DELETE")
def runway_delete(job: Job) -> object:
    job.cancel()
    job.erased = True  # A finished task goes too, with its output.
    return Reply(status=204)


luma = Provider("luma", lambda _status, message: {"detail": message})
_LUMA = "/dream-machine/v1/generations"


@luma.submit(_LUMA, _LUMA + "/{type:video|image}")
def luma_submit(job: Job) -> object:
    if job.params.get("type") == "image" and job.submit.fields().get("sync"):
        job.finish()
    return Reply(luma_poll(job), 201)


@luma.poll(_LUMA + "/{id}")
def luma_poll(job: Job) -> object:
    kind = job.params.get("type", "video")
    assets = {"video": None, "image": None, kind: job.link(media_for(kind))}
    return {
        "id": job.id,
        "generation_type": kind,
        "state": job.status("queued", "dreaming", "completed", "failed"),
        "failure_reason": job.error,
        "created_at": job.created,
        "assets": assets if job.succeeded else None,
        "model": job.model,
        **when(job.callback_url, request={"generation_type": kind, "callback_url": job.callback_url}),
    }


@luma.cancel(_LUMA + "/{id}", method="DELETE")
def luma_delete(job: Job) -> object:
    job.erased = True  # Only the record goes; Luma does not say that the work stops.
    return Reply(status=204)


_LUMA_EVENTS = (Phase.RUNNING, Phase.SUCCEEDED, Phase.FAILED)
luma.callbacks = CallbackRules(
    in_body("callback_url", _LUMA_EVENTS),
    luma_poll,
    timeout=5,
    retry_waits=[0.1] * 3,
    retried_phases=_LUMA_EVENTS,
    is_final=only_200,
)


def _digits() -> str:
    return str(10**17 + secrets.randbelow(9 * 10**17))


kling = Provider(
    "kling",
    lambda status, message: {
        "code": {401: 1001, 404: 1203, 429: 1302}.get(status, 5000 if status >= 500 else 1200),
        "message": message,
        "request_id": hex_id(),
    },
    make_id=_digits,
)
_KLING_VIDEOS = "/v1/videos/{route:text2video|image2video|multi-image2video|video-extend|lip-sync}"


@kling.submit(_KLING_VIDEOS)
@kling.submit("/v1/images/generations", claims=lambda call: "model" not in call.fields())
@kling.poll(_KLING_VIDEOS + "/{id}", "/v1/images/generations/{id}")
def kling_poll(job: Job) -> object:
    return {"code": 0, "message": "SUCCEED", "request_id": hex_id(), "data": _kling_task(job)}


def _kling_task(job: Job) -> object:
    if "route" in job.params:
        result: object = {"videos": [{"id": job.id, "url": job.link("mp4"), "duration": "3"}]}
    else:
        result = {"images": [{"index": 0, "url": job.link("png")}]}
    return {
        "task_id": job.id,
        "task_status": job.status("submitted", "processing", "succeed", "failed"),
        "task_status_msg": job.error or "",
        "created_at": int(job.opened_at * 1000),
        **when(job.succeeded, task_result=result),
    }


kling.callbacks = CallbackRules(in_body("callback_url", CHANGES), _kling_task)


def _minimax_verdict(code: int = 0, message: str | None = "success") -> dict[str, object]:
    return {"base_resp": {"status_code": code, "status_msg": message}}


# MiniMax refuses with HTTP 200 and a code in the body.
minimax = Provider(
    "minimax",
    lambda status, message: Reply(_minimax_verdict({401: 1004, 429: 1002}.get(status, 2013), message)),
    make_id=_digits,
)


@minimax.submit("/v1/video_generation")
def minimax_submit(job: Job) -> object:
    return {"task_id": job.id, **_minimax_verdict()}


@minimax.poll("/v1/query/video_generation", locate=lambda call: call.query().get("task_id"))
def minimax_poll(job: Job) -> object:
    return {
        "task_id": job.id,
        "status": job.status("Queueing", "Processing", "Success", "Fail"),
        "file_id": f"1{job.id}" if job.succeeded else "",
        **(_minimax_verdict(1027, job.error) if job.failed else _minimax_verdict()),
    }


@minimax.result("/v1/files/retrieve", locate=lambda call: call.query().get("file_id", "")[1:])
def minimax_file(job: Job) -> object:
    if not job.succeeded:
        return minimax.refuse(404, "No such file")
    file = {"file_id": int(f"1{job.id}"), "filename": "output.mp4", "download_url": job.link("mp4")}
    return {"file": file, **_minimax_verdict()}


minimax.callbacks = CallbackRules(in_body("callback_url", CHANGES), minimax_poll, challenges=True)


ark = Provider(
    "ark",
    lambda status, message: {
        "error": {"code": "AuthenticationError" if status == 401 else "InvalidParameter", "message": message}
    },
    id_prefix="cgt-",
    make_id=hex_id,
)
_ARK = "/api/v3/contents/generations/tasks"


@ark.submit(_ARK)
def ark_submit(job: Job) -> object:
    job.params["tier"] = str(job.submit.fields().get("service_tier") or "default")
    return {"id": job.id}


@ark.poll(_ARK + "/{id}")
def ark_poll(job: Job) -> object:
    return {
        "id": job.id,
        "model": job.model,
        "status": _ark_status(job),
        "created_at": int(job.opened_at),
        **when(job.succeeded, content={"video_url": job.link("mp4")}, usage={"completion_tokens": 108_900}),
        **when(job.failed, error={"code": "OutputVideoSensitiveContentDetected", "message": job.error}),
    }


@ark.cancel(_ARK + "/{id}", method="DELETE")
def ark_delete(job: Job) -> object:
    if job.queued:
        job.cancel()
    elif job.ended:
        job.erased = True
    else:
        return ark.refuse(409, "A running task cannot be cancelled")
    return {}


@ark.listing(_ARK)
def ark_list(listing: Listing) -> object:
    query = listing.call.query()
    number, size = listing.number("page_num", 1, most=500), listing.page_size(20, most=500)
    jobs = [
        job
        for job in listing.jobs(listing.call.query_values("filter.task_ids"))
        if query.get("filter.status") in (None, _ark_status(job))
        and query.get("filter.model") in (None, job.model)
        and query.get("filter.service_tier", "default") == job.params.get("tier", "default")
    ]
    return {"total": len(jobs), "items": [ark_poll(job) for job in page_of(jobs, number, size)]}


def _ark_status(job: Job) -> str:
    return job.status("queued", "running", "succeeded", "failed", "cancelled")


ark.callbacks = CallbackRules(
    in_body("callback_url", (Phase.QUEUED, Phase.RUNNING, Phase.SUCCEEDED, Phase.FAILED)),
    ark_poll,
    timeout=5,
    retry_waits=[5] * 3,
)


heygen = Provider(
    "heygen",
    lambda _status, message: {"error": {"code": "request_failed", "message": message}},
    key_headers=("x-api-key", "authorization"),
    make_id=hex_id,
)
_HEYGEN = "/v3/{route:videos|lipsyncs|video-translations}"


@heygen.submit(_HEYGEN)
def heygen_submit(job: Job) -> object:
    ids = {
        "videos": {"video_id": job.id},
        "lipsyncs": {"lipsync_id": job.id},
        "video-translations": {"video_translation_ids": [job.id]},
    }
    return {"data": ids[job.params["route"]]}


@heygen.poll(_HEYGEN + "/{id}")
def heygen_poll(job: Job) -> object:
    video = {
        "id": job.id,
        "status": _heygen_status(job),
        **when(job.succeeded, video_url=job.link("mp4"), thumbnail_url=job.link("png"), duration=3),
        **when(job.failed, failure_code="rendering_failed", failure_message=job.error),
    }
    return {"data": video}


@heygen.listing(_HEYGEN + "/statuses")
def heygen_statuses(listing: Listing) -> object:
    route = listing.params["route"]
    name = route.replace("-", "_").removesuffix("s") + "_ids"
    ids = [id_ for value in listing.call.query_values(name) for id_ in value.split(",") if id_]
    if not 1 <= len(ids) <= 100:
        raise InvalidRequest(f"{name} must hold from 1 to 100 ids")
    rows = {id_: {"video_id": id_, "status": "not_found", "error": None} for id_ in ids}
    for job in listing.jobs(ids):
        if job.params["route"] == route:
            rows[job.id] |= {"status": _heygen_status(job), "error": job.error}
    return {"data": list(rows.values())}


def _heygen_status(job: Job) -> str:
    return job.status("pending", "processing", "completed", "failed")


def _heygen_event(job: Job) -> object:
    is_translation = job.params["route"] == "video-translations"
    subject = "video_translate" if is_translation else "avatar_video"
    data = {
        "video_translate_id" if is_translation else "video_id": job.id,
        **(
            {"url": job.link("mp4")} if job.succeeded else {"message" if is_translation else "msg": job.error}
        ),
    }
    return {"event_type": f"{subject}.{'success' if job.succeeded else 'fail'}", "event_data": data}


heygen.callbacks = CallbackRules(in_body("callback_url"), _heygen_event, needs_https=True)


PROVIDERS = (runway, luma, kling, minimax, ark, heygen)
