"""A task's statuses, the moves between them, and the reasons it can fail."""

from enum import StrEnum


class Status(StrEnum):
    DELAYED = "delayed"
    PENDING = "pending"
    PROCESSING = "processing"
    POLLING = "polling"
    COMPLETED = "completed"
    FAILED = "failed"
    TIMEOUT = "timeout"
    CANCELLED = "cancelled"


FINAL = frozenset({Status.COMPLETED, Status.FAILED, Status.TIMEOUT, Status.CANCELLED})
UNFINISHED = frozenset(Status) - FINAL

TRANSITIONS: dict[Status, frozenset[Status]] = {
    Status.DELAYED: frozenset({Status.PENDING, Status.CANCELLED}),
    Status.PENDING: frozenset({Status.PROCESSING, Status.CANCELLED}),
    # Back to pending when a submit made no job and will be tried again.
    Status.PROCESSING: frozenset(
        {Status.PENDING, Status.POLLING, Status.COMPLETED, Status.FAILED, Status.CANCELLED}
    ),
    Status.POLLING: FINAL,
    Status.COMPLETED: frozenset(),
    # Only by resume.
    Status.FAILED: frozenset({Status.POLLING}),
    Status.TIMEOUT: frozenset({Status.POLLING}),
    Status.CANCELLED: frozenset({Status.POLLING}),
}


def can_move(current: Status, target: Status) -> bool:
    return target in TRANSITIONS[current]


class ErrorCode(StrEnum):
    SUBMIT_REJECTED = "submit_rejected"
    SUBMIT_FAILED = "submit_failed"
    SUBMIT_OUTCOME_UNKNOWN = "submit_outcome_unknown"
    RATE_LIMITED = "rate_limited"
    TEMPLATE_UNRESOLVED = "template_unresolved"
    PROVIDER_FAILED = "provider_failed"
    JOB_NOT_FOUND = "job_not_found"
    AUTH_FAILED = "auth_failed"
    POLL_REJECTED = "poll_rejected"
    RESULT_MISSING = "result_missing"
    RESULT_FETCH_FAILED = "result_fetch_failed"
    RESPONSE_TOO_LARGE = "response_too_large"
    ADDRESS_FORBIDDEN = "address_forbidden"
    CREDENTIAL_HOST_REFUSED = "credential_host_refused"
    POLL_TIMEOUT = "poll_timeout"
    INTERNAL_ERROR = "internal_error"


class WebhookStatus(StrEnum):
    PENDING = "pending"
    DELIVERED = "delivered"
    FAILED = "failed"


class CancelStatus(StrEnum):
    PENDING = "pending"
    ACCEPTED = "accepted"
    REFUSED = "refused"
    UNSUPPORTED = "unsupported"


class TaskFailure(Exception):
    """Ends a task from wherever the cause is found."""

    def __init__(self, code: ErrorCode, message: str) -> None:
        super().__init__(message)
        self.code = code
        self.message = message
