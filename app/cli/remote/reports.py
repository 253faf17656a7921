"""Tasks, events and providers, laid out for people."""

import json
import sys
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from app.cli.display import expected_end, print_table, state_of
from app.domain.formats.text import clip

Json = dict[str, Any]

_LONGEST_BODY = 2000
_UNITS = (("d", 86_400), ("h", 3600), ("m", 60))


def _local_time(stamp: object) -> str | None:
    try:
        return f"{datetime.fromisoformat(str(stamp)).astimezone():%Y-%m-%d %H:%M:%S}"
    except ValueError:
        return None


def _age(stamp: object) -> str | None:
    try:
        seconds = (datetime.now(UTC) - datetime.fromisoformat(str(stamp))).total_seconds()
    except (ValueError, TypeError):
        return None
    unit, length = next((each for each in _UNITS if seconds >= 2 * each[1]), ("s", 1))
    return f"{max(0, int(seconds // length))}{unit}"


def _compact(value: object) -> str | None:
    return json.dumps(value, ensure_ascii=False) if value else None


def _joined(*parts: object, by: str = ": ") -> str:
    return by.join(str(part) for part in parts if part)


def _body(text: str | None) -> str | None:
    return text and clip(text, _LONGEST_BODY)


def signal_rows(answer: str) -> list[tuple[str, str]]:
    """What can end a new task from outside. Only the answer to its creation has them."""
    fields = json.loads(answer, parse_int=str)
    labels = {"signalToken": "Signal token", "callbackUrl": "Callback URL"}
    return [(label, str(fields[name])) for name, label in labels.items() if fields.get(name)]


def print_task(task: Json, more_rows: Sequence[tuple[str, str]] = ()) -> None:
    result, webhook, cancel = (task.get(name) or {} for name in ("result", "webhook", "providerCancel"))
    attempts = webhook.get("attempts") and f"attempts: {webhook['attempts']}"
    rows = [
        ("Task", task["id"]),
        ("Status", state_of(task)),
        *more_rows,
        ("Waits for", task.get("waitForSignal") and f"a signal, up to {task['maxWaitTime']:g} s"),
        ("Callback id", not more_rows and task.get("callbackId")),
        ("Error", _joined(task.get("errorCode"), task.get("error"))),
        ("Provider", _joined(task.get("provider"), task.get("model"), by=", ")),
        ("Target", _joined(task.get("method"), task.get("targetUrl"), by=" ")),
        ("Request", _body(task.get("body"))),
        ("Job", _joined(task.get("providerJobId"), task.get("providerStatus"))),
        ("Polls", task.get("pollCount")),
        ("Cancel", _joined(cancel.get("status"), cancel.get("message"))),
        ("Retry of", task.get("retryOf")),
        ("Metadata", _compact(task.get("metadata"))),
        ("Created", _local_time(task.get("createdAt"))),
        ("Expected", _local_time(task.get("expectedAt"))),
        ("Ended", _local_time(task.get("completedAt"))),
        ("Webhook", _joined(webhook.get("status"), attempts, webhook.get("lastError"), by=", ")),
        ("Answer", result.get("statusCode", 200) >= 400 and f"HTTP {result['statusCode']}"),
        ("Result", result.get("bodyUrl") or _body(result.get("body"))),
        *(("File", file.get("url") or file.get("error")) for file in task.get("files") or ()),
    ]
    print_table(None, [row for row in rows if row[1]])


def print_tasks(tasks: list[Json], cursor: object) -> None:
    if not tasks:
        print("No tasks.", file=sys.stderr)
        return
    rows = [
        (
            task["id"],
            _age(task.get("createdAt")),
            _joined(state_of(task), expected_end(task), by=", "),
            task.get("provider"),
            task.get("model"),
        )
        for task in tasks
    ]
    print_table(("ID", "AGE", "STATUS", "PROVIDER", "MODEL"), rows, crop=True)
    if cursor:
        sys.stdout.flush()
        print(f"There are more: add --cursor {ascii(cursor)[1:-1]}", file=sys.stderr)


def print_events(events: list[Json]) -> None:
    rows = [(_local_time(event.get("at")), event["type"], event.get("message")) for event in events]
    print_table(("TIME", "EVENT", "MESSAGE"), rows)


def _limits(provider: Json) -> str:
    limits = provider.get("flowControl") or {}
    jobs, rate = limits.get("maxInFlight"), limits.get("requestsPerSecond")
    return _joined(jobs and f"{jobs} jobs", rate and f"{rate:g} requests/s", by=", ")


def print_providers(providers: list[Json]) -> None:
    rows = []
    for provider in providers:
        config = provider.get("pollConfig") or {}
        has = _joined(config.get("progressPath") and "progress", config.get("cancel") and "cancel", by=", ")
        rows.append((provider["id"], has, _limits(provider), provider.get("name")))
    print_table(("ID", "HAS", "LIMITS", "NAME"), rows, crop=True)


def print_provider(provider: Json) -> None:
    rows = [
        ("Provider", provider["id"]),
        ("Name", provider.get("name")),
        ("About", provider.get("description")),
        ("Limits", _limits(provider)),
    ]
    print_table(None, [row for row in rows if row[1]])
    for name in ("pollConfig", "example"):
        print(f"\n{name}:\n{json.dumps(provider.get(name), indent=2)}")
