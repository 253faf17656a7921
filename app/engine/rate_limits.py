"""Waits out a provider that answers a submit with 429."""

from collections.abc import Mapping

from app.domain import backoff
from app.domain.statuses import ErrorCode
from app.domain.verdicts import Verdict
from app.engine.attempt import Attempt

LONGEST_RATE_LIMIT = 3600


def wait_out(attempt: Attempt, verdict: Verdict, headers: Mapping[str, str]) -> None:
    outcome, memory = attempt.outcome, attempt.outcome.memory
    if memory.waited >= LONGEST_RATE_LIMIT:
        message = f"The provider refused the submit for an hour. {verdict.message}"
        outcome.fail(ErrorCode.RATE_LIMITED, message, verdict.provider_code)
        return
    memory.rejections += 1
    wait = attempt.retry_after(headers) or attempt.wait(backoff.doubling(memory.rejections))
    wait = min(max(wait, 0.5), max(1, LONGEST_RATE_LIMIT - memory.waited))
    memory.waited += wait
    if memory.rejections == 1:
        outcome.note("submit.throttled", verdict.message, retryInSeconds=round(wait, 1))
    outcome.again(attempt.now() + wait, waiting_for="rateLimit")
    outcome.hold_submits_until = outcome.due_at
