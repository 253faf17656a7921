"""Whether a link's answer is the file, and if not, whether asking again can help."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from app.domain import media_types
from app.domain.verdicts import is_passing

TRIES = 8
"""With doubling waits, about two minutes."""
# A link can be given out a moment before its file reaches the CDN.
_TRIES_WHILE_ABSENT = 3
# Stores send these as they were uploaded, whatever was asked for, and the relay does not undo them.
_STILL_COMPRESSED = {"br": "application/x-brotli", "zstd": "application/zstd"}


class Miss(NamedTuple):
    reason: str
    tries: int = 1
    """How many the file is worth in all."""
    retry_after: float = 0


def judge_status(status_code: int, headers: Mapping[str, str]) -> Miss | None:
    if status_code in (200, 203) or (status_code == 206 and _is_whole(headers)):
        return None
    answered = f"The link answered HTTP {status_code}"
    if status_code == 206:
        return Miss(f"{answered}, with only a part of the file.", TRIES)
    if status_code in (401, 403, 404, 410):
        cause = "need credentials that its host may not be sent" if status_code < 404 else "be wrong"
        tries = _TRIES_WHILE_ABSENT if status_code == 404 else 1
        return Miss(f"{answered}. It may have expired, or {cause}.", tries)
    return Miss(f"{answered}.", TRIES if status_code == 202 or is_passing(status_code) else 1)


def _is_whole(headers: Mapping[str, str]) -> bool:
    bounds = re.fullmatch(r"bytes[ =]0-([0-9]{1,19})/([0-9]{1,19})", headers.get("content-range", "").lower())
    return bounds is not None and int(bounds[1]) + 1 == int(bounds[2])


def version_of(headers: Mapping[str, str]) -> str | None:
    """The ETag, if parts of the file that bear it can be joined."""
    tag = headers.get("etag", "")
    has_length = re.fullmatch("[0-9]{1,19}", headers.get("content-length", ""))
    return (
        tag if has_length and "content-encoding" not in headers and re.fullmatch(r'"[!#-~]+"', tag) else None
    )


def is_rest(first: Mapping[str, str], status_code: int, headers: Mapping[str, str], start: int) -> bool:
    """Whether an answer holds exactly the remainder of the same file."""
    size = int(first["content-length"])
    return (
        status_code == 206
        and version_of(headers) == version_of(first)
        and headers.get("content-range") == f"bytes {start}-{size - 1}/{size}"
        and headers["content-length"] == str(size - start)
    )


def content_type(url: str, headers: Mapping[str, str], start: bytes) -> str:
    compressed = _STILL_COMPRESSED.get(headers.get("content-encoding", "").strip().lower())
    return compressed or media_types.content_type(headers.get("content-type", ""), start, url)


def judge_content(url: str, content_type: str, start: bytes) -> Miss | None:
    """Catches an error page or a placeholder that came with a 200 in place of a picture, video or sound."""
    if not media_types.is_media(expected := media_types.of_url(url)):
        return None
    if not start:
        return Miss(f"The link gave an empty answer in place of {expected}.", _TRIES_WHILE_ABSENT)
    if content_type.startswith("text/html") and expected != "image/svg+xml":
        return Miss(f"The link gave a web page in place of {expected}.", _TRIES_WHILE_ABSENT)
    return None
