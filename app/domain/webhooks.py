"""The rules of webhook delivery."""

from urllib.parse import urlsplit

from app.domain.urls import origin_of

MAX_WEBHOOK_BYTES = 1024 * 1024


def follows_redirect(status_code: int, from_url: str, to_url: str) -> bool:
    """Only what frameworks and hosts do unasked: a trailing slash, a leading `www.`, http to https."""
    here, there = origin_of(from_url), origin_of(to_url)
    if status_code not in (307, 308) or here is None or there is None:
        return False
    if here.host.removeprefix("www.") != there.host.removeprefix("www."):
        return False
    is_upgrade = (here.scheme, there.scheme) == ("http", "https") and there.port in (443, here.port)
    if (here.scheme, here.port) != (there.scheme, there.port) and not is_upgrade:
        return False
    old, new = urlsplit(from_url), urlsplit(to_url)
    return (old.path.removesuffix("/"), old.query) == (new.path.removesuffix("/"), new.query)
