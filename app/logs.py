"""Structured logs on standard error: JSON lines, or plain ones on a terminal."""

import contextlib
import logging
import re
import sys
import traceback
from typing import Any

import orjson
import structlog
from structlog.typing import EventDict

from app.domain.formats.text import storable

# These libraries' messages can quote URLs and requests, or repeat what the relay logs itself.
_QUIET_LIBRARIES = ("aiohttp", "alembic", "apscheduler", "httpx", "psycopg", "sqlalchemy", "sse_starlette")


class _Writer:
    """A full disk or a closed pipe loses log lines, but must not stop the work that they are about."""

    def _write(self, line: str) -> None:
        with contextlib.suppress(OSError, ValueError):
            sys.stderr.write(line + "\n")
            sys.stderr.flush()

    debug = info = warning = error = critical = _write


def _first_line_only(_: Any, __: str, event: EventDict) -> EventDict:
    """Cuts a library's message to its first line, as asyncio's later lines can quote secret values."""
    event["event"] = re.split(r"\n|(?<=^Exception in callback) ", str(event["event"]).strip(), maxsplit=1)[0]
    return event


def _trace_without_values(_: Any, __: str, event: EventDict) -> EventDict:
    """An exception's text can quote a secret, so only its type and its frames are logged."""
    error = event.pop("exc_info", None)
    error = sys.exc_info() if error is True else error
    error = error[1] if isinstance(error, tuple) else error
    if isinstance(error, BaseException):
        frames = traceback.extract_tb(error.__traceback__)[-12:]
        event["exception_type"] = type(getattr(error, "orig", error)).__name__
        event["frames"] = [f"{frame.filename}:{frame.lineno} {frame.name}" for frame in frames]
    return event


def _as_json(_: Any, __: str, event: EventDict) -> str:
    clean = {
        name: storable(value) if isinstance(value, str) else value
        for name, value in event.items()
        if value is not None
    }
    return orjson.dumps(clean, default=str).decode()


def _as_line(_: Any, __: str, event: EventDict) -> str:
    start = f"{event.pop('timestamp')[11:19]} {event.pop('level'):<7} {repr(event.pop('event'))[1:-1]}"
    return " ".join([start, *(f"{name}={value!r}" for name, value in event.items() if value is not None)])


def configure(level: str, style: str) -> None:
    is_json = style == "json" or (style == "auto" and not sys.stderr.isatty())
    shared: list[Any] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
        _trace_without_values,
    ]
    render = _as_json if is_json else _as_line
    structlog.configure(
        processors=[*shared, render],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: _Writer(),
        cache_logger_on_first_use=True,
    )
    handler = logging.StreamHandler(sys.stderr)
    strip = structlog.stdlib.ProcessorFormatter.remove_processors_meta
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            processors=[strip, render], foreign_pre_chain=[_first_line_only, *shared]
        )
    )
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for name in _QUIET_LIBRARIES:
        logging.getLogger(name).setLevel(logging.ERROR if name == "apscheduler" else logging.CRITICAL)
