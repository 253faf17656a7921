"""A provider's HTTP response, which the manual calls an answer, with its text and JSON."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from hashlib import blake2b
from typing import Any

from app.domain.formats import exact_json
from app.domain.formats.text import decode

_TEXT_TYPE = re.compile(
    r"text/|application/(([^;]*[+-])?(xml|(nd)?jsonl?)|javascript|x-www-form-urlencoded)\s*(;|$)"
)
_BINARY_TYPE = re.compile(r"(image|audio|video|font|model)/|application/(pdf|zip|gzip|x-tar)")
_BULK_TYPE = re.compile(r"[^;]*(octet-stream|jsonl|ndjson|csv|/binary)")


def is_file_type(content_type: str) -> bool:
    """Such an answer is kept whole and need not be parsed, so it may be as large as a saved file."""
    return is_binary_type(content_type) or _BULK_TYPE.match(content_type.lower()) is not None


def is_binary_type(content_type: str) -> bool:
    return _BINARY_TYPE.match(content_type.lower()) is not None


@dataclass
class Answer:
    status_code: int = 200
    headers: Mapping[str, str] = field(default_factory=dict)
    """The names are in lower case."""
    body: bytes | None = b""
    """None when it was not read into memory: a media file, or too large to parse."""
    duration_ms: int = 0
    url: str = ""
    """The URL that gave the answer, after any redirects."""

    @property
    def ok(self) -> bool:
        return 200 <= self.status_code < 300

    @property
    def content_type(self) -> str:
        return self.headers.get("content-type", "")

    @cached_property
    def exact_text(self) -> str | None:
        """The body as text, or None if any byte cannot be decoded."""
        if self.body is None or (self.body and is_binary_type(self.content_type)):
            return None
        try:
            text = decode(self.body, self.content_type)
        except UnicodeDecodeError:
            return None
        return None if "\x00" in text and not _TEXT_TYPE.match(self.content_type.lower()) else text

    @cached_property
    def text(self) -> str | None:
        """For reading a status or a message, so a faulty byte is replaced. None for a binary body."""
        if self.exact_text is None and self.body and _TEXT_TYPE.match(self.content_type.lower()):
            return decode(self.body, self.content_type, errors="replace")
        return self.exact_text

    @cached_property
    def json(self) -> Any:
        """The body parsed as JSON, regardless of its content type. None if it is not JSON."""
        if self.text is None and self.body and self.body[:1024].lstrip()[:1] in (b"{", b"["):
            return exact_json.parse_tolerantly(self.body.decode(errors="replace"))
        return exact_json.parse_tolerantly(self.text) if self.text else None

    def digest(self) -> int:
        """A hash of the status, the content type and the body; 0 if the body is not in memory."""
        if self.body is None:
            return 0
        hashed = blake2b(f"{self.status_code} {self.content_type}\n".encode(errors="replace"), digest_size=7)
        hashed.update(self.body)
        return int.from_bytes(hashed.digest())

    def forget_body(self) -> None:
        """Frees a large body and its parsed forms, although the answer may still be referred to."""
        self.body = self.exact_text = self.text = self.json = None
