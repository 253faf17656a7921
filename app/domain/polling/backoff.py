"""How long to wait before a call is made again."""

import math
from collections.abc import Mapping
from datetime import UTC
from email.utils import parsedate_to_datetime

WEBHOOK_DELAYS = (2, 5, 15, 60, 300, 1800, 2 * 3600, 5 * 3600, 10 * 3600, 24 * 3600)
LONGEST_RETRY_AFTER = 24 * 3600
LONGEST_RATE_LIMIT = 3600
_LONGEST_ERROR_WAIT = 60
_JITTER = 0.1


def jittered(seconds: float, chance: float) -> float:
    """`chance` is a random number from 0 to 1. Jitter only adds, so a stated wait is never cut short."""
    return seconds * (1 + _JITTER * chance)


def doubling(failures: int, first: float = 1, longest: float = _LONGEST_ERROR_WAIT) -> float:
    return min(max(longest, first), first * 2.0 ** min(failures - 1, 30))


def submit_wait(retry: int, backoff: str) -> float:
    return float(retry) if backoff == "linear" else doubling(retry, longest=600)


def _http_date(text: str) -> float:
    moment = parsedate_to_datetime(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def retry_after(headers: Mapping[str, str], now: float) -> float | None:
    """The wait that an answer asks for, if it is sane."""
    milliseconds = headers.get("retry-after-ms") or headers.get("x-ms-retry-after-ms")
    text = milliseconds or headers.get("retry-after")
    if not text:
        return None
    try:
        # A repeated header arrives joined by commas.
        seconds = float(text.partition(",")[0]) / (1000 if milliseconds else 1)
    except ValueError:
        try:
            # Measured against the sender's own clock, which may be far from ours.
            seconds = _http_date(text) - (_http_date(headers["date"]) if "date" in headers else now)
        except (ValueError, OverflowError):
            return None
    return seconds if math.isfinite(seconds) and 0 < seconds <= LONGEST_RETRY_AFTER else None
