"""Fetches the result of a job that is done, from `resultUrlTemplate`."""

from collections.abc import Mapping
from dataclasses import replace

from app.domain.formats.urls import origin_of
from app.domain.polling import backoff
from app.domain.polling.answers import Answer
from app.domain.polling.config import PollConfig
from app.domain.polling.variables import Unresolved
from app.domain.polling.verdicts import Kind, holds_required, judge_fetch, missing_result
from app.domain.queue.work import Step
from app.domain.statuses import ErrorCode, TaskFailure
from app.engine import answer_handling, results
from app.engine.attempt import Attempt, Received
from app.outbound import CallFailed, Failure

SECONDS_OF_RETRIES = 120
_LONGEST_WAIT = 20
_FINAL_FAILURES = {
    Failure.FORBIDDEN: ErrorCode.ADDRESS_FORBIDDEN,
    Failure.TOO_LARGE: ErrorCode.RESPONSE_TOO_LARGE,
    Failure.INVALID_URL: ErrorCode.RESULT_FETCH_FAILED,
}


def schedule(attempt: Attempt, config: PollConfig, done: Answer) -> None:
    """`done` is the answer that said so. Raises TaskFailure if it gives no result URL."""
    outcome = attempt.outcome
    if config.require_paths and holds_required(config, done):
        outcome.job = replace(attempt.job, required_seen=True)
    if attempt.plan.save_files and config.file_paths:
        outcome.job = replace(attempt.job, file_urls=results.linked_files(attempt, config, done))
    try:
        outcome.origin = str(origin_of(attempt.plan.calls(attempt.job).result().url))
    except Unresolved as unresolved:
        reason = missing_result(config, done, f"{{{unresolved.variable}}}").message
        raise TaskFailure(ErrorCode.RESULT_MISSING, reason) from None
    outcome.then(Step.FETCH, attempt.now())


async def fetch(attempt: Attempt) -> None:
    plan = attempt.plan
    call = attempt.call(plan.calls(attempt.job).result(), plan.trusts, needs_credentials=False)
    try:
        await answer_handling.exchange(attempt, Step.FETCH, call, _answered)
    except CallFailed as failure:
        # An error page that is too large says nothing about the result.
        is_error_page = failure.failure is Failure.TOO_LARGE and (failure.status_code or 200) >= 300
        if not is_error_page and (code := _FINAL_FAILURES.get(failure.failure)):
            attempt.outcome.fail(code, failure.message)
        else:
            _try_again(attempt, failure.message, {}, is_throttled=False)


def _answered(attempt: Attempt, received: Received) -> None:
    config, outcome = attempt.plan.config, attempt.outcome
    assert config is not None
    verdict = judge_fetch(config, received.answer, attempt.job.required_seen)
    if verdict.kind is Kind.DONE:
        results.finish(attempt, received)
    elif verdict.kind is Kind.FAILED:
        outcome.fail(verdict.code or ErrorCode.PROVIDER_FAILED, verdict.message, verdict.provider_code)
        results.keep(attempt, received, "last_poll")
    else:
        _try_again(attempt, verdict.message, received.answer.headers, verdict.kind is Kind.THROTTLED)


def _try_again(attempt: Attempt, reason: str, headers: Mapping[str, str], is_throttled: bool) -> None:
    outcome, state, now = attempt.outcome, attempt.outcome.state, attempt.now()
    state.deadline = state.deadline or now + SECONDS_OF_RETRIES
    if max(now, state.due_at or 0) >= state.deadline:
        message = f"The job is done, but its result could not be fetched; resume tries again. {reason}"
        outcome.fail(ErrorCode.RESULT_FETCH_FAILED, message)
        return
    state.failures += 1
    wait = attempt.wait(backoff.doubling(state.failures, longest=_LONGEST_WAIT), headers)
    outcome.note("fetch.error", reason)
    outcome.again(min(now + wait, state.deadline), waiting_for="rateLimit" if is_throttled else "retry")
    if is_throttled:
        outcome.pause_flow(now, wait)
