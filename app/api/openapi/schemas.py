"""The types of the API's answers, for the OpenAPI document. Tests check real answers against them."""

from datetime import datetime
from typing import Any, Literal, NotRequired

from typing_extensions import TypedDict

from app.domain.polling.config import PollConfig
from app.domain.statuses import CancelStatus, ErrorCode, Status, WebhookStatus


class Problem(TypedDict):
    """What is wrong with one field; `field` is empty for the request as a whole."""

    field: str
    message: str


class Error(TypedDict):
    """`error` is a sentence for people, and `code` is for programs."""

    error: str
    code: str
    details: NotRequired[list[Problem]]


class ProviderAnswer(TypedDict):
    """`duration` is in ms. A binary body, or one over 1 MiB, is null here and served at `bodyUrl`.

    A result that `resultPath` picked from a fetched answer has that whole answer at `sourceUrl`.
    """

    statusCode: int
    headers: dict[str, str]
    body: str | None
    duration: int
    bodyUrl: NotRequired[str]
    sourceUrl: NotRequired[str]
    contentType: NotRequired[str | None]
    size: NotRequired[int]


class SavedFile(TypedDict):
    """A copy of a file that the result links to. `url` needs no key; it is null if `error` is set."""

    sourceUrl: str
    url: str | None
    contentType: str | None
    size: int | None
    sha256: str | None
    error: str | None


class WebhookState(TypedDict):
    """How delivery of the latest webhook stands."""

    status: WebhookStatus
    attempts: int
    lastError: str | None


class ProviderCancel(TypedDict):
    """The provider's answer to the request to stop the job."""

    status: CancelStatus
    message: str


class FlowLimits(TypedDict):
    """The flow control that applies. A null `key` means the origin and credential."""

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
    expectedAt: datetime | None


class PublicTask(_State):
    """What a read token shows."""

    result: ProviderAnswer | None
    files: list[SavedFile] | None


class _Described(_State):
    teamId: str
    provider: str | None
    model: str | None
    targetUrl: str
    method: str
    pollConfig: PollConfig | None
    onCompleteUrl: str | None
    metadata: dict[str, Any] | None
    idempotencyKey: str | None
    timeout: float
    maxWaitTime: float
    waitForSignal: bool
    callbackId: str | None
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
    """A task as its team sees it. Secrets are masked."""

    body: str | None
    startResult: ProviderAnswer | None
    lastPoll: ProviderAnswer | None


class WebhookTask(_Described, PublicTask):
    """A task without its request's headers and body, and without `lastPoll` if it completed."""

    startResult: ProviderAnswer | None
    lastPoll: NotRequired[ProviderAnswer | None]


class WebhookEvent(TypedDict):
    """A webhook's body. With `truncated`, response bodies are left out: use `result.bodyUrl`."""

    event: Literal["task.completed", "task.failed", "task.timeout", "task.cancelled"]
    truncated: NotRequired[bool]
    task: WebhookTask


class TaskAnswer(TypedDict):
    """One task."""

    task: Task


class PublicTaskAnswer(TypedDict):
    """One task, for the holder of its read token."""

    task: PublicTask


class CreatedTask(TaskAnswer):
    """`readToken`, passed as `?token=`, lets a browser follow this one task.

    With `waitForSignal`, whoever has `signalToken` or `callbackUrl` can end the task with no API key.
    """

    readToken: str
    signalToken: NotRequired[str]
    callbackUrl: NotRequired[str]


class WokenTask(TypedDict):
    """A task whose job is about to be polled."""

    id: str
    status: Status


class WokenTaskAnswer(TypedDict):
    """The answer to a callback for a task that polls."""

    task: WokenTask


class Handshake(TypedDict):
    """The echo of a provider's challenge."""

    challenge: Any


class Pagination(TypedDict):
    """`total` stops counting at 10,000, and `totalCapped` then says so."""

    total: int
    totalCapped: bool
    limit: int
    offset: int
    hasMore: bool
    nextCursor: str | None


class TaskList(TypedDict):
    """One page of tasks, newest first."""

    tasks: list[TaskSummary]
    pagination: Pagination


class TaskEvent(TypedDict):
    """One entry of a task's timeline. More types may be added."""

    type: str
    at: datetime
    message: str
    data: dict[str, Any]


class EventList(TypedDict):
    """A task's timeline, oldest first."""

    events: list[TaskEvent]


class Redelivery(TypedDict):
    """How many webhooks were queued again."""

    count: int


class Token(TypedDict):
    """A stored provider credential, without its value."""

    id: str
    name: str
    hosts: list[str] | None
    createdAt: datetime


class TokenAnswer(TypedDict):
    """One stored credential."""

    token: Token


class RevokedToken(Token):
    """A credential that has just been erased."""

    revokedAt: datetime


class RevokedTokenAnswer(TypedDict):
    """One erased credential."""

    token: RevokedToken


class TokenList(TypedDict):
    """A team's stored credentials."""

    tokens: list[Token]


class Provider(TypedDict):
    """A template. `headers` are added to a submit that lacks them; `example` is a task request."""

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
    """One template."""

    provider: Provider


class ProviderList(TypedDict):
    """Every template."""

    providers: list[Provider]


class TrialPoll(TypedDict):
    """The first poll that the relay would send, with secrets masked."""

    method: str
    url: str
    headers: dict[str, str]
    body: str | None
    getsCredentials: bool


class TrialReport(TypedDict):
    """What the relay would make of the samples."""

    pollUrl: str | None
    poll: TrialPoll | None
    verdict: Literal["running", "done", "failed", "trouble", "throttled", "rejected", "unknown"]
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
    """Counts and durations of some tasks."""

    total: int
    byStatus: dict[str, int]
    durations: Durations | None


class TimeBucket(TypedDict):
    """The tasks created in the `bucketSeconds` from `at`."""

    at: datetime
    byStatus: dict[str, int]


class WebhookBacklog(TypedDict):
    """`retrying` counts the pending webhooks that have failed at least once."""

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
    """The check passed."""

    status: Literal["ok"]
