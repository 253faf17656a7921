"""The form in which a provider's answer is kept in a task's row."""

from typing import Any

import orjson

from app.domain import media_types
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


def text_of(answer: Answer) -> str | None:
    """None for a binary body, also one that is labelled as text."""
    return None if media_types.of_bytes(answer.body or b"") else answer.text


def fits_inline(answer: Answer) -> bool:
    return len(answer.body or b"") <= MAX_INLINE_BYTES and text_of(answer) is not None


def _stored(answer: Answer, masker: Masker, content: dict[str, Any]) -> str:
    kept = {name: value for name, value in answer.headers.items() if name not in _DROPPED_HEADERS}
    # One pass over all of them: a line break cannot be part of a header.
    values = masked(answer, storable("\n".join(kept.values())), masker).split("\n")
    headers = {name: value[:_MAX_HEADER_LENGTH] for name, value in zip(kept, values, strict=False)}
    fields = {"statusCode": answer.status_code, "headers": headers}
    return orjson.dumps(fields | content | {"duration": answer.duration_ms}).decode()


def inline(answer: Answer, masker: Masker) -> str:
    return _stored(answer, masker, {"body": masked(answer, answer.text or "", masker)})


def apart(answer: Answer, masker: Masker, size: int, blob_id: str | None, start: bytes = b"") -> str:
    """For a body that is kept as a blob or, without an id, not kept at all."""
    content = {
        "body": None,
        "contentType": content_type(answer, masker, start),
        "size": size,
        "blob": blob_id,
    }
    return _stored(answer, masker, content)


def content_type(answer: Answer, masker: Masker, start: bytes) -> str:
    """`start` is the beginning of a body that the answer does not hold."""
    return media_types.content_type(masker.output(answer.content_type), answer.body or start)


def as_answer(stored: str) -> Answer:
    fields = orjson.loads(stored)
    body = None if fields["body"] is None else fields["body"].encode()
    return Answer(fields["statusCode"], fields["headers"], body, fields["duration"])
