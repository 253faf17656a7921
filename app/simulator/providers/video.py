"""Makers of video models."""

import secrets

from app.simulator.job import Job
from app.simulator.provider import Provider, hex_id, media_for, when
from app.simulator.wire import Reply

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
    }


@luma.cancel(_LUMA + "/{id}", method="DELETE")
def luma_delete(job: Job) -> object:
    job.erased = True  # Only the record goes; Luma does not say that the work stops.
    return Reply(status=204)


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
def kling_task(job: Job) -> object:
    if "route" in job.params:
        result: object = {"videos": [{"id": job.id, "url": job.link("mp4"), "duration": "3"}]}
    else:
        result = {"images": [{"index": 0, "url": job.link("png")}]}
    task = {
        "task_id": job.id,
        "task_status": job.status("submitted", "processing", "succeed", "failed"),
        "task_status_msg": job.error or "",
        "created_at": int(job.opened_at * 1000),
        **when(job.succeeded, task_result=result),
    }
    return {"code": 0, "message": "SUCCEED", "request_id": hex_id(), "data": task}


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
    return {"id": job.id}


@ark.poll(_ARK + "/{id}")
def ark_poll(job: Job) -> object:
    return {
        "id": job.id,
        "model": job.model,
        "status": job.status("queued", "running", "succeeded", "failed", "cancelled"),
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
        "status": job.status("pending", "processing", "completed", "failed"),
        **when(job.succeeded, video_url=job.link("mp4"), thumbnail_url=job.link("png"), duration=3),
        **when(job.failed, failure_code="rendering_failed", failure_message=job.error),
    }
    return {"data": video}


PROVIDERS = (runway, luma, kling, minimax, ark, heygen)
