"""What cancelling a task means for its job at the provider. The values are the task's `providerCancel`."""

from app.domain.polling.config import PollConfig
from app.domain.queue.work import Outcome, Step
from app.domain.statuses import CancelStatus, ErrorCode
from app.domain.tasks.task import provider_cancel

NO_JOB_ID = "The submit's outcome is unknown, so there is no job id to cancel."

CANCEL_PENDING = provider_cancel(CancelStatus.PENDING, "The provider is about to be asked to stop the job.")
CANCEL_UNSUPPORTED = provider_cancel(
    CancelStatus.UNSUPPORTED, "The task has no cancel call, so the provider's job may run to its end."
)
CANCEL_TOO_LATE = provider_cancel(CancelStatus.REFUSED, "The provider's job had already finished.")
CANCEL_WITHOUT_JOB_ID = provider_cancel(CancelStatus.REFUSED, NO_JOB_ID)


def provider_cancel_at(step: Step, is_leased: bool, config: PollConfig | None) -> str | None:
    """For a task that is cancelled at this step. None if no job can exist, as no submit is under way."""
    if step is Step.SUBMIT and not is_leased:
        return None
    if step in (Step.FETCH, Step.SAVE):
        return CANCEL_TOO_LATE
    return CANCEL_PENDING if config and config.cancel else CANCEL_UNSUPPORTED


def made_no_job(outcome: Outcome) -> bool:
    """Whether the outcome of a submit proves that there is no job to stop."""
    refused = (ErrorCode.SUBMIT_REJECTED, ErrorCode.SUBMIT_FAILED, ErrorCode.RATE_LIMITED)
    if outcome.next_step is Step.SUBMIT:
        return not outcome.claim.plan.retry_unknown
    return outcome.changes.get("error_code") in refused
