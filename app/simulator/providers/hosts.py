"""Platforms that host other people's models."""

from app.simulator.job import Job
from app.simulator.media import IMAGE_HEIGHT, IMAGE_WIDTH
from app.simulator.provider import Provider, media_for, when
from app.simulator.wire import Reply

fal = Provider(
    "fal",
    lambda _status, message: {"detail": message},
    unknown_job=lambda _id: Reply({"status": "NOT_FOUND"}, 404),
)


@fal.submit("/fal-ai/{app}{variant:(/(?!requests/).*)?}")
def fal_submit(job: Job) -> object:
    return _fal_status(job)


@fal.poll("/fal-ai/{app}/requests/{id}/status")
def fal_poll(job: Job) -> object:
    return Reply(_fal_status(job), 200 if job.ended else 202)


@fal.result("/fal-ai/{app}/requests/{id}")
def fal_result(job: Job) -> object:
    # fal has no failed status: a rejected input shows only here.
    headers = {"x-fal-request-id": job.id}
    if job.failed:
        detail = [{"loc": ["body", "prompt"], "msg": job.error, "type": "value_error"}]
        return Reply({"detail": detail}, 422, headers)
    if job.cancelled:
        return Reply({"detail": "Request was cancelled", "error_type": "client_cancelled"}, 499, headers)
    if not job.ended:
        return fal.refuse(400, "Request is still in progress")
    extension = media_for(job.submit.path)
    url = job.link(extension)
    output = {
        "png": {
            "images": [
                {"url": url, "width": IMAGE_WIDTH, "height": IMAGE_HEIGHT, "content_type": "image/png"}
            ]
        },
        "mp4": {"video": {"url": url, "content_type": "video/mp4"}},
        "wav": {"audio": {"url": url, "content_type": "audio/wav"}},
    }[extension]
    return Reply(when(True, **output, seed=42), 200, headers)


@fal.cancel("/fal-ai/{app}/requests/{id}/cancel", method="PUT")
def fal_cancel(job: Job) -> object:
    was_queued = job.queued
    if not job.cancel():
        return Reply({"status": "ALREADY_COMPLETED"}, 400)
    return {"status": "OK"} if was_queued else Reply({"status": "CANCELLATION_REQUESTED"}, 202)


def _fal_status(job: Job) -> object:
    url = job.url(f"/fal-ai/{job.params['app']}/requests/{job.id}")
    return {
        "status": job.status("IN_QUEUE", "IN_PROGRESS", "COMPLETED", "COMPLETED"),
        "request_id": job.id,
        "status_url": f"{url}/status",
        "response_url": url,
        "cancel_url": f"{url}/cancel",
        "logs": None,
        "metrics": when(job.ended, inference_time=round((job.ended_at or 0) - job.opened_at, 3)),
        **when(job.queued, queue_position=0),
        **when(job.cancelled, error="Request was cancelled", error_type="client_cancelled"),
    }


PROVIDERS = (fal,)
