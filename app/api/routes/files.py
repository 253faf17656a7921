"""Serves a task's result, and saved files and large results by signed link."""

from fastapi import APIRouter, Request, Response

from app.api.openapi.declarations import documented
from app.api.routes.live import TaskReader
from app.domain.errors import Forbidden
from app.domain.safety.signatures import same
from app.services.files import linked_file, result_file
from app.web.queries import Query, ReadTokenQuery
from app.services import services_of
from app.store.tasks.read import Detail
from app.web.file_responses import file_response
from app.web.responses import OPEN_TO_BROWSERS

router = APIRouter(tags=["Files"])

_FILE = {
    200: ("The file.", "*/*"),
    206: ("The range asked for.", "*/*"),
    304: ("Unchanged.",),
    416: ("No such range.",),
}
_RESULT = _FILE | {200: ("The result, with the provider's own `Content-Type`.", "*/*")}


class FileQuery(Query):
    signature: str | None = None


@router.options("/v1/tasks/{id}/result", include_in_schema=False)
@router.options("/v1/files/{id}/{name}", include_in_schema=False)
async def allow_browsers() -> Response:
    """A script must ask before it sends a conditional header, or a range from the end."""
    allowed = {
        "Access-Control-Allow-Headers": "Range, If-Range, If-None-Match",
        "Access-Control-Max-Age": "86400",
    }
    return Response(status_code=204, headers=OPEN_TO_BROWSERS | allowed)


@router.head("/v1/tasks/{id}/result", include_in_schema=False)
@router.get("/v1/tasks/{id}/result", **documented(_RESULT, [403, 404], query=ReadTokenQuery))
async def get_result(request: Request, id: str) -> Response:
    """The result exactly as the provider sent it; with a `resultPath`, that value's JSON text.

    A read token gets credentials masked. It takes `Range` and `HEAD`.
    """
    reader = await TaskReader.of(request, id)
    services, has_key = reader.services, reader.team_id is not None
    task = await services.tasks.get(reader.team_id, reader.task_id, Detail.ANSWERS)
    file = await result_file(services.store, task, with_credentials=has_key)
    return await file_response(request, file, task.id, reader.headers, is_for_browser=not has_key)


@router.head("/v1/files/{id}/{name}", include_in_schema=False)
@router.get("/v1/files/{id}/{name}", **documented(_FILE, [403, 404, 503], query=FileQuery, needs_key=False))
async def get_file(request: Request, id: str, name: str) -> Response:
    """Where `url` and `bodyUrl` lead. It needs no key, and takes `Range` and `HEAD`."""
    store = services_of(request).store
    if not same(store.signer.file_signature(id, name), request.query_params.get("signature", "")):
        raise Forbidden(
            "invalid_signature", "The link's signature is wrong. Use the link exactly as it was given."
        )
    headers = OPEN_TO_BROWSERS | {"Cache-Control": "private, max-age=3600"}
    return await file_response(request, await linked_file(store, id, name), name, headers)
