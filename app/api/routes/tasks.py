"""Creating, listing and deleting tasks."""

from fastapi import APIRouter, Request, Response

from app.api.openapi import schemas
from app.api.openapi.declarations import documented
from app.domain.formats.request_parsing import parse_request
from app.domain.tasks.requests import RetryRequest, TaskRequest
from app.domain.tasks.views import timestamp
from app.services.create import Accepted
from app.services.large_bodies import echo_of, task_response
from app.web.queries import ListQuery, cursor_after, read_list_query
from app.services import Services, services_of
from app.services.read import checked_task_id
from app.store.tasks.read import COUNT_CAP, Detail
from app.store.tasks.request_bodies import Loaded
from app.web.requests import origin_posted_to, read_body, receive, room_to_read, text_of
from app.web.responses import json_response

router = APIRouter(tags=["Tasks"])

_CREATED = {
    201: ("The task is stored, and will not be lost.", schemas.CreatedTask),
    200: ("The task that this idempotency key made before.", schemas.CreatedTask),
}


async def _created(services: Services, accepted: Accepted) -> Response:
    task = accepted.task
    echo = accepted.echo or await echo_of(services.store, Loaded(task, accepted.unread_bytes))
    content = {"task": services.views.full(task), "readToken": services.store.signer.read_token(task.id)}
    return task_response(content, echo, 201 if accepted.is_new else 200, {"Location": f"/v1/tasks/{task.id}"})


@router.post("/v1/tasks", **documented(_CREATED, [409], body=TaskRequest))
async def create_task(request: Request) -> Response:
    """Submits `targetUrl`, polls it as `provider` or `pollConfig` says, and calls `onCompleteUrl`."""
    services = services_of(request)
    team_id, posted_to = (await services.auth.caller(request)).team_id, origin_posted_to(request)
    body = await receive(request)
    if isinstance(body, bytes):
        wanted = parse_request(text_of(request, body), TaskRequest)
        return await _created(services, await services.creator.create(team_id, wanted, posted_to))
    async with room_to_read(request, body):
        accepted = await services.creator.create_large(
            team_id, text_of(request, await body.read()), posted_to, body
        )
    return await _created(services, accepted)


@router.get("/v1/tasks", **documented({200: ("One page.", schemas.TaskList)}, query=ListQuery))
async def list_tasks(request: Request) -> Response:
    """Newest first, without bodies. Commas separate alternatives; `metadata.<key>=<value>` filters too."""
    services = services_of(request)
    caller = await services.auth.caller(request)
    query, wanted = read_list_query(request.query_params.multi_items())
    page = await services.store.tasks.page(caller.team_id, wanted, query.limit, query.offset, query.position)
    pagination = {
        "total": min(page.total, COUNT_CAP),
        "totalCapped": page.total > COUNT_CAP,
        "limit": query.limit,
        "offset": query.offset,
        "hasMore": page.has_more,
        "nextCursor": cursor_after(page.tasks[-1]) if page.has_more and page.tasks else None,
    }
    return json_response({"tasks": list(map(services.views.summary, page.tasks)), "pagination": pagination})


@router.post("/v1/tasks/{id}/retry", **documented(_CREATED, [404, 409], body=RetryRequest))
async def retry_task(request: Request, id: str) -> Response:
    """Makes a new task from a final one's request. Needs `force` while the first job may be live."""
    services = services_of(request)
    caller = await services.auth.caller(request)
    wanted = await read_body(request, RetryRequest)
    first, unread_bytes = await services.tasks.load(caller.team_id, checked_task_id(id))
    accepted = await services.creator.retry(first, wanted, origin_posted_to(request), unread_bytes)
    return await _created(services, accepted)


@router.get("/v1/tasks/{id}/events", **documented({200: ("Oldest first.", schemas.EventList)}, [404]))
async def list_events(request: Request, id: str) -> Response:
    """The task's timeline: status changes, errors and every webhook attempt."""
    services = services_of(request)
    caller = await services.auth.caller(request)
    task = await services.tasks.get(caller.team_id, checked_task_id(id), Detail.SUMMARY)
    events = await services.store.tasks.events(task)
    return json_response({"events": [event._asdict() | {"at": timestamp(event.at)} for event in events]})


@router.delete("/v1/tasks/{id}", **documented({204: ("Erased.",)}, [404, 409]))
async def delete_task(request: Request, id: str) -> Response:
    """Erases a final task, with its events and files."""
    services = services_of(request)
    caller = await services.auth.caller(request)
    await services.store.erasure.erase(caller.team_id, checked_task_id(id))
    return Response(status_code=204)
