"""The form in which a provider's answer is kept in a task's row."""

from typing import Any

import orjson

from app.domain.answers import Answer
from app.domain.masking import Masker
from app.domain.text import storable

MAX_INLINE_BYTES = 1024 * 1024
# A cookie is a credential; the others describe the transfer and not the answer.
_DROPPED_HEADERS = frozenset(
    {"set-cookie", "connection", "keep-alive", "transfer-encoding", "content-length", "content-encoding"}
)
_MAX_HEADER_LENGTH = 8192


def masked(answer: Answer, text: str, masker: Masker) -> str:
    return masker.output(text) if answer.ok else masker.error(text)


def fits_inline(answer: Answer) -> bool:
    return answer.body is not None and len(answer.body) <= MAX_INLINE_BYTES and answer.text is not None


def _stored(answer: Answer, masker: Masker, content: dict[str, Any]) -> str:
    headers = {
        name: value[:_MAX_HEADER_LENGTH]
        for name, value in answer.headers.items()
        if name not in _DROPPED_HEADERS
    }
    # One pass over all of them: a line break cannot be part of a header.
    values = masked(answer, storable("\n".join(headers.values())), masker).split("\n")
    fields = {"statusCode": answer.status_code, "headers": dict(zip(headers, values, strict=False))}
    return orjson.dumps(fields | content | {"duration": answer.duration_ms}).decode()


def inline(answer: Answer, masker: Masker) -> str:
    return _stored(answer, masker, {"body": masked(answer, answer.text or "", masker)})


def apart(answer: Answer, masker: Masker, size: int, blob_id: str | None) -> str:
    """For a body that is kept as a blob or, without an id, not kept at all."""
    content = {"body": None, "contentType": content_type(answer), "size": size, "blob": blob_id}
    return _stored(answer, masker, content)


def content_type(answer: Answer) -> str:
    return storable(answer.content_type[:255]) or "application/octet-stream"


def as_answer(stored: str) -> Answer:
    fields = orjson.loads(stored)
    body = None if fields["body"] is None else fields["body"].encode()
    return Answer(fields["statusCode"], fields["headers"], body, fields["duration"])
