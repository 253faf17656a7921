"""The rules of webhook delivery."""

from collections.abc import Iterator
from typing import Any
from urllib.parse import parse_qsl, unquote

import orjson

from app.domain.formats.urls import Origin, origin_of, split_url

MAX_WEBHOOK_BYTES = 1024 * 1024
# Under the 100 KB that Express takes by default.
MAX_THIN_BYTES = 64 * 1024
_APPS_SCRIPT_CONTENT = Origin("https", "script.googleusercontent.com", 443)


def thin_body(event: dict[str, Any]) -> bytes:
    """Drops more fields from an event that is still too large without its response bodies."""
    body = orjson.dumps(event)
    for holders, name in _least_needed_first(event["task"]):
        if len(body) <= MAX_THIN_BYTES:
            break
        for holder in holders:
            holder[name] = {} if name == "headers" else None
        body = orjson.dumps(event)
    return body


def _least_needed_first(task: dict[str, Any]) -> Iterator[tuple[list[dict[str, Any]], str]]:
    yield [answer for name in ("startResult", "lastPoll", "result") if (answer := task.get(name))], "headers"
    yield [task], "pollConfig"
    yield task["files"] or [], "sourceUrl"
    yield [task], "providerMeta"
    yield [task], "files"


def is_delivered(status_code: int, location: str) -> bool:
    """Google Apps Script runs the webhook, and then redirects to what the script returned."""
    if status_code == 302:
        return origin_of(location.strip()) == _APPS_SCRIPT_CONTENT
    return 200 <= status_code < 300


def follows_redirect(status_code: int, from_url: str, to_url: str) -> bool:
    """Allows only the redirects that hosts add by themselves: a trailing slash, `www.`, http to https."""
    here, there = origin_of(from_url), origin_of(to_url)
    if status_code not in (307, 308) or here is None or there is None:
        return False
    if here.host.removeprefix("www.") != there.host.removeprefix("www."):
        return False
    is_upgrade = (here.scheme, there.scheme) == ("http", "https") and there.port in (443, here.port)
    if (here.scheme, here.port) != (there.scheme, there.port) and not is_upgrade:
        return False
    return _place(from_url) == _place(to_url)


def _place(url: str) -> object:
    """Frameworks write a URL's escapes in their own way when they redirect."""
    parts = split_url(url)
    segments = [unquote(segment, "latin-1") for segment in parts.path.removesuffix("/").split("/")]
    return segments, parse_qsl(parts.query, keep_blank_values=True, encoding="latin-1")
