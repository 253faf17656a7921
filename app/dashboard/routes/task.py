"""One task, and what can be done with it."""

from starlette.responses import Response

from app.dashboard import formats
from app.dashboard.advice import ADVICE
from app.dashboard.highlighting import indented
from app.dashboard.page_requests import Visit, page
from app.dashboard.support_message import support_text
from app.domain.statuses import CancelStatus, ErrorCode, WebhookStatus
from app.domain.tasks.requests import ResumeRequest, RetryRequest
from app.domain.tasks.resuming import why_not_resumable
from app.domain.tasks.task import Task
from app.domain.tasks.views import timestamp
from app.services.files import result_file
from app.services.read import checked_task_id
from app.store.tasks.read import Detail
from app.web.file_responses import file_response
from app.web.requests import origin_posted_to, parse_object

_MOST_EVENTS = 200
_FRESH_HEADERS = {"headers": {"Authorization": "Bearer …"}}
_RESUME_EXAMPLES: dict[str | None, object] = {
    ErrorCode.AUTH_FAILED: _FRESH_HEADERS,
    ErrorCode.CREDENTIAL_HOST_REFUSED: {"pollConfig": {"credentialHosts": ["…"]}, **_FRESH_HEADERS},
    ErrorCode.JOB_NOT_FOUND: {"pollConfig": {"urlTemplate": "…"}},
    ErrorCode.RESULT_MISSING: {"pollConfig": {"resultPath": "…"}},
    ErrorCode.SUBMIT_OUTCOME_UNKNOWN: {"startResult": {"body": {"id": "…"}}},
    ErrorCode.TEMPLATE_UNRESOLVED: {"pollConfig": {"urlTemplate": "…"}},
}


def _task_id(visit: Visit) -> str:
    return checked_task_id(visit.request.path_params["id"])


def _is_settled(task: Task) -> bool:
    is_calling = task.webhook_status == WebhookStatus.PENDING or task.cancel_status == CancelStatus.PENDING
    return task.is_final and not is_calling


async def show_task(visit: Visit) -> Response:
    services = visit.services
    # A live refresh leaves the request's body alone: it never changes, and can be 25 MiB.
    detail = Detail.ANSWERS if visit.is_from_script else Detail.EVERYTHING
    task = await services.tasks.get(visit.team_id, _task_id(visit), detail)
    view = formats.plain(services.views.full(task))
    events = await services.store.tasks.events(task)
    lacks_job_id = task.error_code == ErrorCode.SUBMIT_OUTCOME_UNKNOWN
    return visit.show(
        "task.html",
        task=view,
        events=[event._asdict() | {"at": timestamp(event.at)} for event in events[-_MOST_EVENTS:]],
        earlier_events=max(0, len(events) - _MOST_EVENTS),
        advice=ADVICE.get(task.error_code or ""),
        support=support_text(view),
        is_final=task.is_final,
        is_settled=_is_settled(task),
        has_unshown_body=task.body is not None and view["body"] is None,
        can_resume=why_not_resumable(task, has_start_result=lacks_job_id) is None,
        resume_example=indented(_RESUME_EXAMPLES.get(task.error_code, {"pollConfig": {"maxDuration": 3600}})),
        job_may_be_live=task.job_may_be_live,
    )


async def download_result(visit: Visit) -> Response:
    task = await visit.services.tasks.get(visit.team_id, _task_id(visit), Detail.ANSWERS)
    file = await result_file(visit.services.store, task, with_credentials=True)
    return await file_response(visit.request, file, task.id, {})


async def cancel(visit: Visit) -> Response:
    await visit.services.store.controls.cancel(visit.team_id, task_id := _task_id(visit))
    return visit.go_to(f"/dashboard/tasks/{task_id}", "Cancelled the task.")


async def resume(visit: Visit) -> Response:
    changes = ResumeRequest.read(parse_object(visit.form.get("changes", "").encode()))
    await visit.services.tasks.resume(visit.team_id, task_id := _task_id(visit), changes)
    return visit.go_to(f"/dashboard/tasks/{task_id}", "Resumed. The job is being polled again.")


async def retry(visit: Visit) -> Response:
    first = await visit.services.tasks.get(visit.team_id, _task_id(visit))
    wanted = RetryRequest.read({"force": "force" in visit.form, "idempotencyKey": visit.idempotency_key()})
    accepted = await visit.services.creator.retry(first, wanted, origin_posted_to(visit.request))
    return visit.go_to(f"/dashboard/tasks/{accepted.task.id}", "Submitted again, as this new task.")


async def redeliver(visit: Visit) -> Response:
    await visit.services.store.controls.redeliver(visit.team_id, task_id := _task_id(visit))
    return visit.go_to(f"/dashboard/tasks/{task_id}", "Queued the webhook again.")


routes = [
    page("/dashboard/tasks/{id}", show_task),
    page("/dashboard/tasks/{id}/result", download_result),
    *(
        page(f"/dashboard/tasks/{{id}}/{act.__name__}", act, "POST")
        for act in (cancel, resume, retry, redeliver)
    ),
]
