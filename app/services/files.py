"""Finds the bytes behind a signed link or a task's result, as far as the asker may have them."""

import hashlib
from collections.abc import AsyncIterator
from functools import partial
from typing import Any

import orjson

from app.domain.errors import Forbidden, NotFound
from app.domain.formats import media_types
from app.domain.tasks.task import Task
from app.domain.tasks.views import INLINE_RESULT
from app.store.files.blobs import Blob
from app.store.store import Store
from app.store.tasks.read import Detail
from app.web.file_responses import File


async def linked_file(store: Store, task_id: str, name: str) -> File:
    """For anyone who holds the link, so never a blob that is encrypted: it holds a credential."""
    if name == INLINE_RESULT:
        task = await store.tasks.get(task_id, Detail.ANSWERS)
        stored = orjson.loads(task.result) if task and task.result else {}
        if stored.get("body") is not None:
            return _of_text(stored["body"], _as_utf8(_label(stored)))
    elif (blob := await _blob(store, task_id, name)) and blob.key is None:
        return _of_blob(store, blob, blob.content_type)
    raise NotFound("file_not_found", "The file is gone: its task was deleted, or is past its retention.")


async def result_file(store: Store, task: Task, with_credentials: bool) -> File:
    """The provider's own bytes; without `with_credentials`, the masked view of those that hold one."""
    stored = orjson.loads(task.result or "{}")
    label = _label(stored)
    if exact := await _blob(store, task.id, stored.get("exact")):
        if with_credentials:
            return _of_blob(store, exact, exact.content_type or label)
        if exact.key is None:
            return _of_blob(store, exact, label)
    is_view = bool(stored.get("exact"))
    if (text := stored.get("body")) is not None:
        # A result that says nothing of exact bytes may have been converted to UTF-8 when it was stored.
        is_converted = is_view or ("exact" not in stored and _differs_from_utf8(text, label))
        return _of_text(text, label if label and not is_converted else _as_utf8(label))
    blob = await _blob(store, task.id, stored.get("blob"))
    if blob is None:
        cure = "Its error and events say why." if task.is_final else "Wait until it has completed."
        raise NotFound("no_result", f"The task has no result: its status is {task.status}. {cure}")
    if blob.key is not None and not with_credentials:
        raise Forbidden("api_key_required", "This result holds a credential. Ask for it with an API key.")
    return _of_blob(store, blob, label if label and not is_view else blob.content_type)


def _label(stored: dict[str, Any]) -> str:
    """The provider's Content-Type, with credentials masked."""
    return str(stored.get("headers", {}).get("content-type", ""))


def _as_utf8(label: str) -> str:
    return media_types.with_charset(media_types.parse(label)[0] if label else "text/plain", "utf-8")


def _differs_from_utf8(text: str, label: str) -> bool:
    try:
        return text.encode(media_types.parse(label)[1] or "utf-8") != text.encode()
    except (LookupError, ValueError):
        return False  # Then it was never decoded from that charset.


async def _blob(store: Store, task_id: str, blob_id: str | None) -> Blob | None:
    return next(iter(await store.blobs.of_task(task_id, blob_id)), None) if blob_id else None


def _of_blob(store: Store, blob: Blob, content_type: str) -> File:
    return File(content_type, blob.size, blob.sha256, partial(store.blobs.read, blob))


def _of_text(text: str, content_type: str) -> File:
    body = text.encode()

    async def read(start: int, stop: int) -> AsyncIterator[bytes]:
        yield body[start:stop]

    return File(content_type, len(body), hashlib.sha256(body).hexdigest(), read)
