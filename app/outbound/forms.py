"""Multipart request bodies."""

import re
import secrets
from collections.abc import Sequence

import httpx

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f]")


def encode_form(fields: Sequence[tuple[str, str | tuple[str, bytes, str]]]) -> tuple[str, bytes]:
    """The content type and body of a multipart form. A file is (filename, content, content type)."""
    boundary = secrets.token_hex(16)
    content_type = f"multipart/form-data; boundary={boundary}"
    if not fields:
        return content_type, f"--{boundary}--\r\n".encode()
    # Text goes as a nameless file too: httpx would else reorder the fields, or not use multipart at all.
    parts = [(name, _part(value)) for name, value in fields]
    request = httpx.Request("POST", "/", headers={"Content-Type": content_type}, files=parts)
    return content_type, request.read()


def _part(value: str | tuple[str, bytes, str]) -> tuple[str | None, bytes, str | None]:
    if isinstance(value, str):
        return None, value.encode(), None
    filename, content, content_type = value
    # httpx escapes names, but would let a line break in the type start a new header.
    return filename, content, _CONTROL_CHARACTERS.sub("", content_type) or None
