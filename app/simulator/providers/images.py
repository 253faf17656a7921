"""Makers of image and 3D models."""

import base64
import secrets

from app.simulator.job import Job
from app.simulator.provider import Provider, hex_id, needs_multipart, when
from app.simulator.wire import Reply

_MAX_INLINE_BYTES = 256 * 2**20


def _stability_error(status: int, message: str) -> object:
    names = {400: "bad_request", 401: "unauthorized", 404: "generation_not_found", 429: "rate_limit_exceeded"}
    return {"id": hex_id(), "name": names.get(status, "internal_error"), "errors": [message]}


stability, stability_video = (
    Provider(name, _stability_error, check_submit=needs_multipart, make_id=lambda: secrets.token_hex(32))
    for name in ("stability", "stability-video")
)


@stability.submit(
    "/v2beta/stable-image/upscale/creative", "/v2beta/stable-image/edit/replace-background-and-relight"
)
@stability_video.submit("/v2beta/image-to-video")
def stability_submit(job: Job) -> object:
    return {"id": job.id}


@stability.poll("/v2beta/results/{id}")
def stability_image(job: Job) -> object:
    return _stability_result(job, "image", "png")


@stability_video.poll("/v2beta/image-to-video/result/{id}")
def stability_clip(job: Job) -> object:
    return _stability_result(job, "video", "mp4")


def _stability_result(job: Job, field: str, extension: str) -> Reply:
    """The HTTP code is the status, and the last poll's body is the result."""
    if not job.ended:
        return Reply({"id": job.id, "status": "in-progress"}, 202)
    if not job.succeeded:
        return stability.refuse(400, job.error or "The generation was stopped")
    file = job.file(extension)
    if "application/json" not in job.call.headers.get("accept", ""):
        return Reply(file, 200, {"Finish-Reason": "SUCCESS", "Seed": "42"})
    if file.size > _MAX_INLINE_BYTES:
        return stability.refuse(400, "The simulator puts at most 256 MiB in JSON; accept the raw bytes")
    body = {field: base64.b64encode(file.read()).decode(), "finish_reason": "SUCCESS", "seed": 42}
    return Reply(body, 200, {"Content-Type": f"application/json; type={file.content_type}"})


bfl = Provider(
    "bfl",
    lambda _status, message: {"detail": message},
    key_headers=("x-key",),
    unknown_job=lambda job_id: Reply({"id": job_id, "status": "Task not found", "result": None}, 404),
)


@bfl.submit("/v1/flux{variant}")
def bfl_submit(job: Job) -> object:
    if url := job.submit.fields().get("webhook_url"):
        # BFL's specification has no polling_url in this answer. The callback itself is not simulated.
        return {"id": job.id, "status": "Pending", "webhook_url": url}
    return {"id": job.id, "polling_url": job.url(f"/v1/get_result?id={job.id}")}


@bfl.poll("/v1/get_result", locate=lambda call: call.query().get("id"))
def bfl_poll(job: Job) -> object:
    return {
        "id": job.id,
        "status": job.status("Pending", "Pending", "Ready", "Error"),
        "result": {"sample": job.link("png"), "seed": 42} if job.succeeded else None,
        "progress": None if job.ended else job.percent / 100,
        "details": None,
        **when(job.failed, error=job.error),
    }


leonardo = Provider(
    "leonardo",
    lambda _status, message: {"error": message, "path": "$", "code": "unexpected"},
    unknown_job=lambda _id: Reply({"generations_by_pk": None}),
)


@leonardo.submit("/api/rest/v1/generations")
def leonardo_submit(job: Job) -> object:
    return {"sdGenerationJob": {"generationId": job.id, "apiCreditCost": 8}}


@leonardo.poll("/api/rest/v1/generations/{id}")
def leonardo_poll(job: Job) -> object:
    # Leonardo gives no reason for a failure.
    image = {"id": job.id, "url": job.link("png"), "nsfw": False, "motionMP4URL": None}
    generation = {
        "id": job.id,
        "status": job.status("PENDING", "PENDING", "COMPLETE", "FAILED"),
        "createdAt": job.created,
        "generated_images": [image] if job.succeeded else [],
    }
    return {"generations_by_pk": generation}


meshy = Provider("meshy", lambda _status, message: {"message": message})
_MESHY = "/openapi/{version:v1|v2}/{route}"


@meshy.submit(_MESHY)
def meshy_submit(job: Job) -> object:
    return Reply({"result": job.id}, 202)


@meshy.poll(_MESHY + "/{id}")
def meshy_poll(job: Job) -> object:
    return {
        "id": job.id,
        "status": job.status("PENDING", "IN_PROGRESS", "SUCCEEDED", "FAILED", "CANCELED"),
        "progress": job.percent,
        "preceding_tasks": 0,
        "model_urls": when(job.succeeded, glb=job.link("glb")),
        "thumbnail_url": job.link("png") if job.succeeded else "",
        "texture_urls": [{"base_color": job.link("png")}] if job.succeeded else [],
        "task_error": {"message": job.error or ""},  # Present, and empty, on success too.
    }


@meshy.cancel(_MESHY + "/{id}", method="DELETE")
def meshy_delete(job: Job) -> object:
    job.cancel()
    job.erased = True
    return Reply()


PROVIDERS = (stability, stability_video, bfl, leonardo, meshy)
