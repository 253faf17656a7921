"""Runs one claim to an outcome, whatever goes wrong on the way."""

import asyncio

import structlog

from app.domain.new_task import referenced_tokens
from app.domain.statuses import CancelStatus, ErrorCode, TaskFailure, WebhookStatus
from app.domain.templates import Unresolved
from app.domain.work import Claim, Outcome, Step
from app.engine.attempt import Attempt, Tools
from app.engine.steps import STEPS, cancel
from app.store.database import DatabaseUnavailable
from app.store.sealing import UnknownKey

log = structlog.get_logger()

_SECONDS_BEFORE_ANOTHER_TRY = 1
_INTERNAL_ERROR = "The relay met a fault of its own. Its log has the details under this task's id."


async def run(tools: Tools, claim: Claim) -> Outcome:
    attempt = Attempt(tools, claim)
    outcome = attempt.outcome
    try:
        await _prepare(attempt)
        if attempt.now() > claim.start_by:
            # Its request slot has passed, or this node was paused and another may own the task by now.
            return handed_back(claim, claim.memory.due_at or attempt.now())
        await STEPS[claim.step](attempt)
    except TaskFailure as failure:
        outcome.fail(failure.code, failure.message)
    except Unresolved as unresolved:
        outcome.fail(ErrorCode.TEMPLATE_UNRESOLVED, f"The call cannot be made: {unresolved}.")
    except Exception as error:
        is_repeatable = claim.step is not Step.SUBMIT or not attempt.has_called
        if isinstance(error, DatabaseUnavailable | UnknownKey) and is_repeatable:
            return handed_back(claim, attempt.now() + _SECONDS_BEFORE_ANOTHER_TRY)
        return broken(outcome, error)
    return outcome


async def _prepare(attempt: Attempt) -> None:
    claim, store = attempt.claim, attempt.tools.store
    if token_ids := referenced_tokens(claim.plan):
        attempt.tokens = await store.tokens.find(claim.team_id, token_ids)
        attempt.outcome.masker = claim.plan.masker(token.value for token in attempt.tokens.values())
    if claim.weight > 1:
        # Loading a large body is no lateness: sending it takes longer still.
        started = attempt.now()
        claim.body = await store.tasks.body(claim.task_id)
        claim.start_by += min(attempt.now() - started, attempt.tools.limits.lease_seconds / 4)
    if claim.paced:
        await asyncio.sleep(claim.start_at - attempt.now())


def handed_back(claim: Claim, at: float) -> Outcome:
    outcome = Outcome.of(claim)
    outcome.hand_back(at)
    return outcome


def broken(failed: Outcome, error: Exception) -> Outcome:
    """Ends a step that met a fault of the relay's own, keeping what is known of the provider's job."""
    claim = failed.claim
    log.error(
        "A step met an internal error.",
        task_id=claim.task_id,
        step=claim.step.value,
        reason=failed.shown(f"{type(error).__name__}: {getattr(error, 'orig', error)}", 300),
        exc_info=error,
    )
    outcome = Outcome.of(claim)
    if claim.step is Step.DELIVER:
        outcome.changes |= {"webhook_status": WebhookStatus.FAILED, "webhook_error": _INTERNAL_ERROR}
    elif claim.step is Step.CANCEL:
        cancel.settle(outcome, CancelStatus.REFUSED, _INTERNAL_ERROR)
    else:
        outcome.job, outcome.polls = failed.job, failed.polls
        outcome.changes["provider_job_id"] = failed.changes.get("provider_job_id")
        outcome.fail(ErrorCode.INTERNAL_ERROR, _INTERNAL_ERROR)
    return outcome
