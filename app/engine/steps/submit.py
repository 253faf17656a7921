"""Sends the submit: the one call that costs money, and so is repeated only when it surely made no job."""

from collections.abc import Mapping
from functools import partial

from app.domain.formats.headers import overlay
from app.domain.formats.urls import MAX_URL_LENGTH, origin_of
from app.domain.polling import backoff, readings
from app.domain.polling.answers import Answer
from app.domain.polling.calls import ProviderCall
from app.domain.polling.config import PollConfig
from app.domain.polling.variables import Unresolved
from app.domain.polling.verdicts import Kind, Verdict, describe, judge_submit
from app.domain.queue.work import Step
from app.domain.statuses import ErrorCode, Status, TaskFailure
from app.domain.tasks.callback_urls import submit_address
from app.domain.tasks.plan import Job
from app.engine import answer_handling, poll_timing, rate_limits, results
from app.engine.attempt import Attempt, Received
from app.engine.steps import fetch, list_statuses, poll, signal
from app.outbound import CallFailed, Failure

# Unlike 307 and 308, these may be how a server says "done; now look there".
_MAY_HAVE_ACTED = frozenset({301, 302, 303})
_UNKNOWN_ADVICE = (
    "The job may exist and be billed, so the submit was not sent again. "
    "Look for it at the provider, then resume with its id in startResult, or retry with force."
)


async def submit(attempt: Attempt) -> None:
    plan = attempt.plan
    url, headers = submit_address(plan)
    request = ProviderCall(plan.method, url, overlay(attempt.signature, headers))
    call = attempt.call(request, plan.trusts, needs_credentials=True)
    call.once, call.timeout, call.patient = True, plan.timeout, False
    # A stale pooled connection looks like a lost answer, so there must be a retry, on a new one, to follow.
    call.may_reuse = plan.retry_unknown and plan.max_retries > 0 and attempt.outcome.state.failures == 0
    call.body = attempt.submit_body
    redirects: list[int] = []

    def follows(status: int, from_url: str, to_url: str) -> bool:
        if status in _MAY_HAVE_ACTED:
            redirects.append(status)
        return True

    call.follows = follows
    try:
        await answer_handling.exchange(attempt, Step.SUBMIT, call, partial(_answered, redirects))
    except CallFailed as failure:
        _unanswered(attempt, failure)


async def rescue(attempt: Attempt) -> None:
    _unknown(attempt, "The node that was sending the submit went silent.")


def _unanswered(attempt: Attempt, failure: CallFailed) -> None:
    outcome = attempt.outcome
    if failure.failure is Failure.TOO_LARGE:
        outcome.fail(ErrorCode.RESPONSE_TOO_LARGE, failure.message)
    elif failure.sent:
        _unknown(attempt, failure.message)
    elif failure.failure is Failure.FORBIDDEN:
        outcome.fail(ErrorCode.ADDRESS_FORBIDDEN, failure.message)
    elif failure.failure is Failure.INVALID_URL or not _retry(attempt, failure.message):
        outcome.fail(ErrorCode.SUBMIT_FAILED, failure.message)


def _answered(redirects: list[int], attempt: Attempt, received: Received) -> None:
    """After a redirect, the answer is another request's: its error does not show that no job was made."""
    plan, outcome, answer = attempt.plan, attempt.outcome, received.answer
    verdict = judge_submit(plan.config, answer, plan.retry_statuses)
    if plan.config is None and verdict.kind is Kind.DONE:
        if not plan.waits_for_signal:
            results.finish(attempt, received)
            return
        if answer.ok:
            outcome.job = Job()
            signal.begin_waiting(attempt)
            results.keep(attempt, received, "start_result")
            return
        verdict = Verdict(Kind.FAILED, describe(None, answer))
    if plan.config and answer.ok:
        _accepted(attempt, plan.config, received, verdict)
        return
    if redirects and not plan.retry_unknown:
        said = describe(plan.config, answer)
        _unknown(attempt, f"The submit was redirected with HTTP {redirects[-1]}. {said}")
    elif verdict.kind is Kind.THROTTLED:
        rate_limits.wait_out(attempt, verdict, answer.headers)
    elif verdict.kind is Kind.UNKNOWN:
        _unknown(attempt, verdict.message, answer.headers)
    elif verdict.kind is not Kind.TROUBLE or not _retry(attempt, verdict.message, answer.headers):
        outcome.fail(verdict.code or ErrorCode.SUBMIT_REJECTED, verdict.message, verdict.provider_code)
    if outcome.next_step is None:
        results.preview(attempt, received, "start_result")


def _accepted(attempt: Attempt, config: PollConfig, received: Received, verdict: Verdict) -> None:
    outcome, answer = attempt.outcome, received.answer
    outcome.job = Job.started_by(config, answer)
    job_id = readings.job_id(config, answer)
    outcome.changes["provider_job_id"] = job_id and outcome.result_text(job_id, MAX_URL_LENGTH)
    if verdict.kind is Kind.RUNNING:
        poll.record_meta(attempt, {})
    else:
        poll.record_report(attempt, poll.JobReport.of(config, answer))

    if verdict.kind is Kind.DONE and not config.fetches_result:
        results.finish(attempt, received, "start_result")
        return
    if verdict.kind is Kind.FAILED:
        outcome.fail(ErrorCode.PROVIDER_FAILED, verdict.message, verdict.provider_code)
    else:
        _follow_job(attempt, config, answer, verdict)
    results.keep(attempt, received, "start_result")


def _follow_job(attempt: Attempt, config: PollConfig, answer: Answer, verdict: Verdict) -> None:
    outcome, job_id = attempt.outcome, attempt.outcome.changes["provider_job_id"]
    try:
        if verdict.kind is Kind.DONE:
            fetch.schedule(attempt, config, answer)
        else:
            outcome.origin = str(origin_of(attempt.plan.calls(attempt.job).poll().url))
            _schedule_first_poll(attempt, config, answer)
    except Unresolved as unresolved:
        outcome.fail(ErrorCode.TEMPLATE_UNRESOLVED, readings.explain_unresolved(unresolved, answer, config))
    except TaskFailure as failure:
        outcome.fail(failure.code, failure.message)
    else:
        outcome.move(Status.POLLING, "The provider accepted the job.", providerJobId=job_id)


def _schedule_first_poll(attempt: Attempt, config: PollConfig, answer: Answer) -> None:
    outcome, now, asked_wait = attempt.outcome, attempt.now(), attempt.retry_after(answer.headers)
    deadline = now + config.max_duration
    outcome.then(Step.POLL, now, deadline=deadline)
    outcome.list_key = list_statuses.list_key(attempt, config)
    if attempt.plan.timing_key:
        outcome.state.accepted_at = now
    if attempt.plan.callback_url or outcome.list_key:
        outcome.state.wake_at = now + asked_wait
    if not attempt.claim.signal_bytes:
        outcome.again(min(now + max(poll_timing.next_wait(attempt, config, now), asked_wait), deadline))


def _retry(attempt: Attempt, reason: str, headers: Mapping[str, str] | None = None) -> bool:
    """Schedules the submit again. False if the retries are used up."""
    plan, outcome = attempt.plan, attempt.outcome
    if outcome.state.failures >= plan.max_retries:
        return False
    outcome.changes["retry_count"] = outcome.state.failures = outcome.state.failures + 1
    wait = attempt.wait(backoff.submit_wait(outcome.state.failures, plan.retry_backoff), headers)
    wait = min(wait, rate_limits.LONGEST_RATE_LIMIT)
    outcome.note("submit.error", reason, retryInSeconds=round(wait, 1))
    outcome.again(attempt.now() + wait, waiting_for="retry")
    return True


def _unknown(attempt: Attempt, reason: str, headers: Mapping[str, str] | None = None) -> None:
    if not (attempt.plan.retry_unknown and _retry(attempt, reason, headers)):
        attempt.outcome.fail(
            ErrorCode.SUBMIT_OUTCOME_UNKNOWN, f"{attempt.outcome.error_text(reason, 1000)} {_UNKNOWN_ADVICE}"
        )
