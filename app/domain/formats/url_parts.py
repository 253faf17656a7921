"""Splits any text as a URL. urllib raises on some that can be called, such as one with [ in its password."""

import re
from typing import NamedTuple

_PARTS = re.compile(r"(?:(?:[a-z][a-z0-9+.-]*:)?//([^/?#]*))?([^?#]*)\??([^#]*)", re.IGNORECASE)


class UrlParts(NamedTuple):
    host: str
    """With its port, and without the login."""
    path: str
    query: str


def split_url(url: str) -> UrlParts:
    parts = _PARTS.match(url)
    assert parts is not None
    return UrlParts((parts[1] or "").rpartition("@")[2], parts[2], parts[3])
