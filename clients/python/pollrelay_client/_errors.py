"""What the client raises. A mistake in its arguments is a plain TypeError or ValueError."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from pollrelay_client._tasks import Task


class PollRelayError(Exception):
    """The base of the errors below."""

    task_id: str | None = None
    """The task that was being waited for. It exists, so do not create it again."""
    idempotency_key: str | None = None
    """Of the create or retry that failed. Repeating the call with this key cannot make a second task."""

    def __reduce__(self) -> tuple[Any, ...]:
        # Process pools and task queues pickle errors, and the default would call __init__ with the message.
        return Exception.__new__, (type(self),), {"args": self.args, **self.__dict__}


class Problem(NamedTuple):
    field: str
    message: str


class APIError(PollRelayError):
    """The relay, or something in front of it, refused the request."""

    def __init__(
        self,
        message: str,
        status_code: int,
        code: str = "unexpected_response",
        details: Sequence[Problem] = (),
        retry_after: float | None = None,
    ) -> None:
        super().__init__(message)
        self.status_code = status_code
        self.code = code
        self.details = list(details)
        self.retry_after = retry_after


class APIConnectionError(PollRelayError):
    """No whole answer came."""


class TaskFailedError(PollRelayError):
    """The task ended as failed, timeout or cancelled."""

    def __init__(self, task: Task) -> None:
        super().__init__(
            f"Task {task.id} ended as {task.status}" + (f": {task.error}" if task.error else ".")
        )
        self.task = task
        self.task_id = task.id
        self.code = task.error_code


class WaitTimeoutError(PollRelayError, TimeoutError):
    """The wait is over, but the task goes on. `task` is its last known state."""

    def __init__(self, task_id: str, task: Task | None) -> None:
        state = f"is still {task.status}" if task else "could not be read in time"
        super().__init__(f"Task {task_id} {state}. It has not been cancelled: wait again, or cancel it.")
        self.task = task
        self.task_id = task_id

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.task_id, self.task)


WebhookFault = Literal["missing_headers", "invalid_signature", "invalid_timestamp", "invalid_payload"]


class WebhookVerificationError(PollRelayError):
    """The request is not a fresh webhook from the relay. Answer it with 400."""

    def __init__(self, code: WebhookFault, message: str) -> None:
        super().__init__(message)
        self.code = code
