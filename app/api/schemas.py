"""The shapes of the API's answers, for the OpenAPI document. Tests hold real answers to them."""

from datetime import datetime
from typing import Any, Literal, NotRequired

from typing_extensions import TypedDict

from app.domain.poll_config import PollConfig
from app.domain.statuses import CancelStatus, ErrorCode, Status, WebhookStatus
from app.domain.verdicts import Kind


class Problem(TypedDict):
    field: str
    message: str


class Error(TypedDict):
    error: str
    code: str
    details: NotRequired[list[Problem]]


class ProviderAnswer(TypedDict):
    """A binary body, or one over 1 MiB, is null here and served at `bodyUrl`."""

    statusCode: int
    headers: dict[str, str]
    body: str | None
    duration: int
    bodyUrl: NotRequired[str]
    contentType: NotRequired[str | None]
    size: NotRequired[int]


class SavedFile(TypedDict):
    sourceUrl: str
    url: str | None
    contentType: str | None
    size: int | None
    sha256: str | None
    error: str | None


class WebhookState(TypedDict):
    status: WebhookStatus
    attempts: int
    lastError: str | None


class ProviderCancel(TypedDict):
    status: CancelStatus
    message: str


class FlowLimits(TypedDict):
    key: str | None
    maxInFlight: int | None
    requestsPerSecond: float | None


class _State(TypedDict):
    id: str
    status: Status
    progress: int | None
    error: str | None
    errorCode: ErrorCode | None
    createdAt: datetime
    startedAt: datetime | None
    completedAt: datetime | None


class PublicTask(_State):
    """What a read token shows."""

    result: ProviderAnswer | None
    files: list[SavedFile] | None


class _Described(_State):
    provider: str | None
    model: str | None
    targetUrl: str
    method: str
    pollConfig: PollConfig | None
    onCompleteUrl: str | None
    metadata: dict[str, Any] | None
    idempotencyKey: str | None
    timeout: float
    maxRetries: int
    retryBackoff: Literal["exponential", "linear"]
    priority: int
    delayUntil: datetime | None
    flowControl: FlowLimits | None
    saveFiles: bool
    pollCount: int
    retryCount: int
    providerJobId: str | None
    providerStatus: str | None
    providerMeta: dict[str, Any] | None
    providerCancel: ProviderCancel | None
    providerErrorCode: str | None
    webhook: WebhookState | None
    waitingFor: (
        Literal["delayUntil", "maxInFlight", "requestsPerSecond", "rateLimit", "retry", "capacity"] | None
    )
    retryOf: str | None


class TaskSummary(_Described):
    """A task without its bodies. Secrets are masked."""

    headers: dict[str, str]
    webhookHeaders: dict[str, str]


class Task(TaskSummary, PublicTask):
    body: str | None
    startResult: ProviderAnswer | None
    lastPoll: ProviderAnswer | None


class WebhookTask(_Described, PublicTask):
    startResult: ProviderAnswer | None
    lastPoll: NotRequired[ProviderAnswer | None]


class WebhookEvent(TypedDict):
    event: Literal["task.completed", "task.failed", "task.timeout", "task.cancelled"]
    truncated: NotRequired[bool]
    task: WebhookTask


class TaskAnswer(TypedDict):
    task: Task


class PublicTaskAnswer(TypedDict):
    task: PublicTask


class CreatedTask(TaskAnswer):
    readToken: str


class Pagination(TypedDict):
    total: int
    totalCapped: bool
    limit: int
    offset: int
    hasMore: bool
    nextCursor: str | None


class TaskList(TypedDict):
    tasks: list[TaskSummary]
    pagination: Pagination


class TaskEvent(TypedDict):
    type: str
    at: datetime
    message: str
    data: dict[str, Any]


class EventList(TypedDict):
    events: list[TaskEvent]


class Redelivery(TypedDict):
    count: int


class Token(TypedDict):
    id: str
    name: str
    hosts: list[str] | None
    createdAt: datetime


class TokenAnswer(TypedDict):
    token: Token


class TokenList(TypedDict):
    tokens: list[Token]


class Provider(TypedDict):
    id: str
    name: str
    description: str
    pollConfig: PollConfig
    headers: dict[str, str]
    flowControl: FlowLimits | None
    retryStatuses: list[int]
    example: dict[str, Any]
    checkedAgainst: list[str]
    sdk: str | None


class ProviderDetail(TypedDict):
    provider: Provider


class ProviderList(TypedDict):
    providers: list[Provider]


class TrialPoll(TypedDict):
    method: str
    url: str
    headers: dict[str, str]
    body: str | None
    getsCredentials: bool


class TrialReport(TypedDict):
    pollUrl: str | None
    poll: TrialPoll | None
    verdict: Kind
    error: str | None
    errorCode: ErrorCode | None
    providerErrorCode: str | None
    providerJobId: str | None
    providerStatus: str | None
    providerMeta: dict[str, Any]
    progress: int | None
    resultUrl: str | None
    result: Any
    files: list[str] | None
    pollConfig: PollConfig


class Durations(TypedDict):
    """Milliseconds from submit to completion."""

    median: int
    p95: int
    max: int


class Tally(TypedDict):
    total: int
    byStatus: dict[str, int]
    durations: Durations | None


class TimeBucket(TypedDict):
    at: datetime
    byStatus: dict[str, int]


class WebhookBacklog(TypedDict):
    pending: int
    retrying: int
    failed: int


class Stats(Tally):
    """Of the tasks created in the period; `unfinished` and `webhooks` are as they stand now."""

    since: datetime
    until: datetime
    byProvider: dict[str, Tally]
    bucketSeconds: int
    byTime: list[TimeBucket]
    unfinished: dict[str, int]
    webhooks: WebhookBacklog


class Health(TypedDict):
    status: Literal["ok"]
