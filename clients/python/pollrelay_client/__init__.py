"""Client for pollrelay: runs tasks and verifies their webhooks."""

from pollrelay_client._async import AsyncClient
from pollrelay_client._errors import (
    APIConnectionError,
    APIError,
    PollRelayError,
    Problem,
    TaskFailedError,
    WaitTimeoutError,
    WebhookVerificationError,
)
from pollrelay_client._fields import ListFilters, ResumeFields, TaskFields
from pollrelay_client._signals import send_signal, send_signal_async
from pollrelay_client._sync import Client
from pollrelay_client._tasks import (
    FlowLimits,
    ProviderAnswer,
    ProviderCancel,
    PublicTask,
    SavedFile,
    Task,
    TaskSummary,
    WebhookState,
)
from pollrelay_client._webhooks import WebhookEvent, verify_webhook

__all__ = [
    "APIConnectionError",
    "APIError",
    "AsyncClient",
    "Client",
    "FlowLimits",
    "ListFilters",
    "PollRelayError",
    "Problem",
    "ProviderAnswer",
    "ProviderCancel",
    "PublicTask",
    "ResumeFields",
    "SavedFile",
    "Task",
    "TaskFailedError",
    "TaskFields",
    "TaskSummary",
    "WaitTimeoutError",
    "WebhookEvent",
    "WebhookState",
    "WebhookVerificationError",
    "send_signal",
    "send_signal_async",
    "verify_webhook",
]
