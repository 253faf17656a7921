"""Serves saved files and large results by signed link."""

import hashlib
import re
from collections.abc import AsyncIterator, Callable
from functools import partial
from typing import NamedTuple

from fastapi import APIRouter, Request, Response
from starlette.responses import StreamingResponse

from app.api.backend import Backend, backend_of
from app.api.openapi import documented
from app.api.queries import Query
from app.api.responses import OPEN_TO_BROWSERS, error_response
from app.domain import media_types, stored_answers
from app.domain.errors import Forbidden, NotFound
from app.domain.signatures import same
from app.domain.views import INLINE_RESULT
from app.store.objects import ObjectMissing
from app.store.tasks import Detail

router = APIRouter(tags=["Files"])

_SHOWN_IN_PLACE = re.compile(
    r"image/(png|jpeg|gif|webp|avif)|(audio|video)/[\w.-]+|text/plain|application/json"
)
# A page whose policy trusts this origin could load these as its own code.
_CODE = re.compile(r".*(script[\d.]*|/css|/wasm)")
_HEADERS = OPEN_TO_BROWSERS | {
    "Accept-Ranges": "bytes",
    "Access-Control-Expose-Headers": "Accept-Ranges, Content-Disposition, Content-Range, ETag",
    "Cache-Control": "private, max-age=3600",
    # A provider's HTML or SVG must never run as a page of this origin.
    "Content-Security-Policy": (
        "sandbox; default-src 'none'; img-src *; media-src *; style-src 'unsafe-inline'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}


class FileQuery(Query):
    signature: str | None = None


class _File(NamedTuple):
    content_type: str
    size: int
    sha256: str
    read: Callable[[int, int], AsyncIterator[bytes]]


def _gone() -> NotFound:
    return NotFound("file_not_found", "The file is gone: its task was deleted, or is past its retention.")


async def _find(backend: Backend, task_id: str, name: str) -> _File:
    if name != INLINE_RESULT:
        for blob in await backend.store.blobs.of_task(task_id, name):
            return _File(blob.content_type, blob.size, blob.sha256, partial(backend.store.blobs.read, blob))
        raise _gone()
    task = await backend.store.tasks.get(task_id, Detail.ANSWERS)
    answer = stored_answers.as_answer(task.result) if task and task.result else None
    if answer is None or (body := answer.body) is None:
        raise _gone()

    async def read(start: int, stop: int) -> AsyncIterator[bytes]:
        yield body[start:stop]

    content_type = f"{answer.content_type.partition(';')[0] or 'text/plain'}; charset=utf-8"
    return _File(content_type, len(body), hashlib.sha256(body).hexdigest(), read)


def _describing(file: _File, name: str) -> dict[str, str]:
    media_type, charset = media_types.parse(file.content_type)
    disposition = "inline" if _SHOWN_IN_PLACE.fullmatch(media_type) else "attachment"
    extension = media_types.extension_of(media_type)
    if _CODE.fullmatch(media_type):
        media_type = "text/plain"
    return _HEADERS | {
        "Content-Type": f"{media_type}; charset={charset}" if charset else media_type,
        "Content-Disposition": f'{disposition}; filename="{name}{extension}"',
        "ETag": f'"{file.sha256}"',
    }


def _wanted_range(header: str, size: int) -> range | None:
    """None for the whole file, which is also the answer to several ranges or to one that makes no sense."""
    bounds = re.fullmatch(r"bytes\s*=\s*([0-9]{0,20})-([0-9]{0,20})", header.strip().lower())
    if bounds is None or not any(bounds.groups()):
        return None
    first, last = bounds.groups()
    if not first:
        return range(max(0, size - int(last)), size)
    if last and int(last) < int(first):
        return None
    return range(min(size, int(first)), min(size, int(last) + 1) if last else size)


async def _primed(chunks: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    """Reads the first chunk now, while a missing file can still be answered with an error."""
    try:
        first = await anext(chunks, b"")
    except ObjectMissing:
        raise NotFound(
            "file_not_found",
            "The file is not in this node's storage. All nodes must share POLLRELAY_STORAGE_URL.",
        ) from None

    async def all_chunks() -> AsyncIterator[bytes]:
        yield first
        async for chunk in chunks:
            yield chunk

    return all_chunks()


_FILE = {
    200: ("The file.", "*/*"),
    206: ("The range asked for.", "*/*"),
    304: ("Unchanged.",),
    416: ("No such range.",),
}


@router.options("/v1/files/{id}/{name}", include_in_schema=False)
async def allow_browsers() -> Response:
    """A script must ask before it sends a conditional header, or a range from the end."""
    allowed = {
        "Access-Control-Allow-Headers": "Range, If-Range, If-None-Match",
        "Access-Control-Max-Age": "86400",
    }
    return Response(status_code=204, headers=OPEN_TO_BROWSERS | allowed)


@router.head("/v1/files/{id}/{name}", include_in_schema=False)
@router.get("/v1/files/{id}/{name}", **documented(_FILE, [403, 404, 503], query=FileQuery, needs_key=False))
async def get_file(request: Request, id: str, name: str) -> Response:
    """Where `url` and `bodyUrl` lead. It needs no key, and takes `Range` and `HEAD`."""
    backend, asked = backend_of(request), request.headers
    if not same(backend.store.signer.file_signature(id, name), request.query_params.get("signature", "")):
        raise Forbidden(
            "invalid_signature", "The link's signature is wrong. Use the link exactly as it was given."
        )
    file = await _find(backend, id, name)
    headers = _describing(file, name)
    if headers["ETag"] in (known := asked.get("if-none-match", "")) or known == "*":
        return Response(status_code=304, headers=headers)
    is_current = asked.get("if-range", headers["ETag"]) == headers["ETag"]
    part = _wanted_range(asked.get("range", ""), file.size) if is_current else None
    if part is None:
        part, status_code = range(file.size), 200
    elif part:
        headers["Content-Range"], status_code = f"bytes {part.start}-{part.stop - 1}/{file.size}", 206
    else:
        message, whole = f"The file has {file.size} bytes.", {"Content-Range": f"bytes */{file.size}"}
        return error_response(request, 416, "range_not_satisfiable", message, whole)
    headers["Content-Length"] = str(len(part))
    if request.method == "HEAD":
        await _primed(file.read(0, min(1, file.size)))
        return Response(status_code=status_code, headers=headers)
    return StreamingResponse(await _primed(file.read(part.start, part.stop)), status_code, headers)
