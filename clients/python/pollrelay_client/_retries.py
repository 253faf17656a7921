"""Which faults may pass, and how long to wait for that."""

import random
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

import httpx

from pollrelay_client._errors import APIConnectionError, APIError

Fault = APIError | APIConnectionError

FIRST_PAUSE = 0.5
LONGEST_PAUSE = 8
LONGEST_RETRY_AFTER = 60
_PASSING_STATUSES = {408, 429, 502, 503, 504}


def may_pass(fault: Fault) -> bool:
    return isinstance(fault, APIConnectionError) or fault.status_code in _PASSING_STATUSES


def had_no_effect(fault: Fault) -> bool:
    """Whether the relay is known not to have acted. Its 503 can follow a commit."""
    if isinstance(fault, APIError):
        return fault.status_code < 500
    return isinstance(fault.__cause__, httpx.ConnectError | httpx.ConnectTimeout | httpx.PoolTimeout)


def backoff(failures: int) -> float:
    return min(LONGEST_PAUSE, FIRST_PAUSE * 2.0 ** min(failures - 1, 10)) * random.uniform(0.5, 1)


def pause_after(fault: Fault, failures: int, max_retries: int) -> float:
    """Seconds until the next try. Raises the fault if there is to be none."""
    asked = (fault.retry_after if isinstance(fault, APIError) else None) or 0
    if failures > max_retries or not may_pass(fault) or asked > LONGEST_RETRY_AFTER:
        raise fault
    return max(asked, backoff(failures))


def retry_after(header: str) -> float | None:
    with suppress(ValueError):
        return max(0, float(header))
    with suppress(ValueError, TypeError, OverflowError):
        return max(0, (parsedate_to_datetime(header) - datetime.now(UTC)).total_seconds())
    return None
