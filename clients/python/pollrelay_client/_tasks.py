"""Tasks as the relay shows them. Statuses and codes are strings, as a newer relay may add to them."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from datetime import datetime
from typing import Any, Self

_FINAL = {"completed", "failed", "timeout", "cancelled"}
_UNFINISHED = {"delayed", "pending", "processing", "polling", "waiting"}


def camel(name: str) -> str:
    first, *rest = name.split("_")
    return first + "".join(word.title() for word in rest)


def _media_type(content_type: str | None) -> str:
    return (content_type or "").partition(";")[0].strip().lower()


def is_text(content_type: str | None) -> bool:
    media_type = _media_type(content_type)
    return media_type.startswith("text/") or media_type.endswith(("json", "jsonl", "xml"))


def parse_output(text: str, content_type: str | None) -> Any:
    media_type, text_alone = _media_type(content_type), text.lstrip("\ufeff \t\r\n")
    if media_type.endswith(("ndjson", "jsonl")):
        return text  # Also when it has one line only.
    # Providers mislabel objects and arrays, but a plain text of "42" is not a number.
    if media_type.endswith("json") or text_alone.startswith(("{", "[")):
        with suppress(ValueError, RecursionError):
            return json.loads(text_alone)
    return text


@dataclass(frozen=True, kw_only=True)
class _Record:
    raw: Mapping[str, Any] = field(repr=False)
    """The relay's JSON, with any fields that this version does not know."""

    @classmethod
    def from_json(cls, raw: Mapping[str, Any]) -> Self:
        values: dict[str, Any] = {}
        for name in (known.name for known in fields(cls)):
            value, read = raw.get(camel(name)), _READERS.get(name)
            values[name] = read(value) if read and value is not None else value
        return cls(**values | cls._derived(raw))

    @classmethod
    def _derived(cls, raw: Mapping[str, Any]) -> dict[str, Any]:
        return {"raw": raw}


@dataclass(frozen=True, kw_only=True)
class ProviderAnswer(_Record):
    """A binary or large body is None here, and served at `body_url`."""

    status_code: int
    headers: dict[str, str]
    body: str | None
    duration: int
    body_url: str | None
    source_url: str | None = None
    content_type: str | None
    size: int | None


@dataclass(frozen=True, kw_only=True)
class SavedFile(_Record):
    source_url: str
    url: str | None
    content_type: str | None
    size: int | None
    sha256: str | None
    error: str | None


@dataclass(frozen=True, kw_only=True)
class WebhookState(_Record):
    status: str
    attempts: int
    last_error: str | None


@dataclass(frozen=True, kw_only=True)
class ProviderCancel(_Record):
    status: str
    message: str


@dataclass(frozen=True, kw_only=True)
class FlowLimits(_Record):
    key: str | None
    max_in_flight: int | None
    requests_per_second: float | None


@dataclass(frozen=True, kw_only=True, repr=False)
class _State(_Record):
    id: str
    status: str
    progress: int | None
    error: str | None
    error_code: str | None
    created_at: datetime
    started_at: datetime | None
    completed_at: datetime | None
    expected_at: datetime | None = None
    """When the job is likely to end."""

    @property
    def is_final(self) -> bool:
        return self.status in _FINAL or (self.status not in _UNFINISHED and self.completed_at is not None)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(id={self.id!r}, status={self.status!r}, progress={self.progress!r})"


@dataclass(frozen=True, kw_only=True, repr=False)
class PublicTask(_State):
    """What the sender of a signal sees, which is nothing of the request."""

    result: ProviderAnswer | None
    files: list[SavedFile] | None


@dataclass(frozen=True, kw_only=True, repr=False)
class TaskSummary(_State):
    """A task without its bodies, as a list shows it."""

    provider: str | None
    model: str | None
    target_url: str
    method: str
    headers: dict[str, str] | None
    """Masked. None in a webhook, like `webhook_headers` and `body`."""
    webhook_headers: dict[str, str] | None
    poll_config: dict[str, Any] | None
    on_complete_url: str | None
    metadata: dict[str, Any] | None
    idempotency_key: str | None
    timeout: float
    max_retries: int
    retry_backoff: str
    priority: int
    delay_until: datetime | None
    flow_control: FlowLimits | None
    save_files: bool
    poll_count: int
    retry_count: int
    provider_job_id: str | None
    provider_status: str | None
    provider_meta: dict[str, Any] | None
    provider_cancel: ProviderCancel | None
    provider_error_code: str | None
    webhook: WebhookState | None
    waiting_for: str | None
    retry_of: str | None
    callback_id: str | None = None
    # An older relay sends none of these three.
    team_id: str | None = None
    wait_for_signal: bool | None = None
    max_wait_time: float | None = None


@dataclass(frozen=True, kw_only=True, repr=False)
class Task(TaskSummary):
    body: str | None
    start_result: ProviderAnswer | None
    last_poll: ProviderAnswer | None
    result: ProviderAnswer | None
    files: list[SavedFile] | None
    output: Any
    """The result, parsed if it is JSON. None while it is only at `result.body_url`: see `fetch_output`."""
    read_token: str | None
    """Lets a browser follow this task. Set by create, retry and run."""
    signal_token: str | None = None
    """For `send_signal`. Set like `read_token`, if the task has `wait_for_signal`."""
    callback_url: str | None = None
    """Set like `read_token`, if the task has a `callback_id`."""

    @classmethod
    def _derived(cls, raw: Mapping[str, Any]) -> dict[str, Any]:
        result = raw.get("result") or {}
        text, content_type = result.get("body"), result.get("headers", {}).get("content-type")
        return {"raw": raw, "output": None if text is None else parse_output(text, content_type)}


_READERS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(
        ["created_at", "started_at", "completed_at", "expected_at", "delay_until"], datetime.fromisoformat
    ),
    **dict.fromkeys(["start_result", "last_poll", "result"], ProviderAnswer.from_json),
    "files": lambda files: [SavedFile.from_json(file) for file in files],
    "flow_control": FlowLimits.from_json,
    "provider_cancel": ProviderCancel.from_json,
    "webhook": WebhookState.from_json,
}
