"""The form in which a provider's answer is kept: a view in the task's row, and bodies to write as blobs."""

from dataclasses import dataclass
from typing import Any

import orjson

from app.domain.formats import media_types
from app.domain.formats.text import storable
from app.domain.polling.answers import Answer
from app.domain.safety.masking import Masker, mask, mask_document

MAX_INLINE_BYTES = 1024 * 1024
# A cookie is a credential; the others describe the transfer and not the answer.
_DROPPED_HEADERS = frozenset(
    {"set-cookie", "connection", "keep-alive", "transfer-encoding", "content-length", "content-encoding"}
)
_MAX_HEADER_LENGTH = 8192


@dataclass(slots=True)
class Draft:
    """An answer on its way to being stored. Its view still lacks the ids of its blobs."""

    view: dict[str, Any]
    forms: list[str]
    """The secrets to mask wherever the body is shown."""
    exact_forms: list[str]
    """The secrets that stay masked even in the exact copy."""
    is_text: bool
    is_masked: bool = False
    """Whether masking changed a text. A binary body is searched later, when it is written."""
    is_exact: bool = True
    """Whether the inline text, in UTF-8, is the provider's very bytes."""
    masked_body: bytes | None = None
    """The masked form of a text that is too large to be inline."""

    @property
    def is_inline(self) -> bool:
        return self.view["body"] is not None

    def dump(self) -> str:
        return orjson.dumps(self.view).decode()


def _forms(answer: Answer, masker: Masker) -> list[str]:
    return masker.result_forms if answer.ok else masker.error_forms


def _text_of(answer: Answer) -> str | None:
    """None for a binary body, also one that is labelled as text."""
    return None if media_types.of_bytes(answer.body or b"") else answer.exact_text


def _view(answer: Answer, masker: Masker, content: dict[str, Any]) -> dict[str, Any]:
    kept = {name: value for name, value in answer.headers.items() if name not in _DROPPED_HEADERS}
    # One pass over all of them: a line break cannot be part of a header.
    values = mask(storable("\n".join(kept.values())), _forms(answer, masker)).split("\n")
    headers = {name: value[:_MAX_HEADER_LENGTH] for name, value in zip(kept, values, strict=False)}
    return {"statusCode": answer.status_code, "headers": headers, **content, "duration": answer.duration_ms}


def _bodiless_view(answer: Answer, masker: Masker, size: int, start: bytes) -> dict[str, Any]:
    content_type = media_types.content_type(masker.output(answer.content_type), answer.body or start)
    return _view(answer, masker, {"body": None, "contentType": content_type, "size": size, "blob": None})


def _inline(answer: Answer, masker: Masker) -> str:
    """The stored form with the body as text. Faulty bytes are replaced, so it is never used for a result."""
    text = mask_document(answer.text or "", _forms(answer, masker))
    return orjson.dumps(_view(answer, masker, {"body": text})).decode()


def _without_body(answer: Answer, masker: Masker, size: int) -> str:
    """The stored form of an answer whose body is not kept."""
    return orjson.dumps(_bodiless_view(answer, masker, size, b"")).decode()


def preview(answer: Answer, masker: Masker, size: int) -> str:
    """The stored form of an answer that is not worth a blob."""
    is_text = answer.text is not None and not media_types.of_bytes(answer.body or b"")
    return (
        _inline(answer, masker)
        if is_text and size <= MAX_INLINE_BYTES
        else _without_body(answer, masker, size)
    )


def draft(answer: Answer, masker: Masker, size: int, start: bytes, may_be_inline: bool = True) -> Draft:
    """`start` is the beginning of a body that the answer does not hold."""
    forms, text = _forms(answer, masker), _text_of(answer)
    exact_forms = masker.stored_forms if answer.ok else forms
    if text is None:
        return Draft(_bodiless_view(answer, masker, size, start), forms, exact_forms, is_text=False)
    masked = mask_document(text, forms)
    is_masked = masked != text
    if may_be_inline and size <= MAX_INLINE_BYTES:
        is_exact = not is_masked and text.encode() == answer.body
        return Draft(_view(answer, masker, {"body": masked}), forms, exact_forms, True, is_masked, is_exact)
    view = _bodiless_view(answer, masker, size, start)
    if not is_masked:
        return Draft(view, forms, exact_forms, True)
    media_type, charset = media_types.parse(view["contentType"])
    view["contentType"] = f"{media_type}; charset=utf-8" if charset else media_type
    return Draft(view, forms, exact_forms, True, True, masked_body=masked.encode())


def as_answer(stored: str) -> Answer:
    fields = orjson.loads(stored)
    body = None if fields["body"] is None else fields["body"].encode()
    return Answer(fields["statusCode"], fields["headers"], body, fields["duration"])
