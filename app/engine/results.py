"""Keeps providers' answers, and ends a task with its result."""

import asyncio
from collections.abc import AsyncIterator
from dataclasses import replace

import structlog

from app.domain import jsontext, readings, stored_answers
from app.domain.answers import Answer
from app.domain.urls import origin_of
from app.domain.work import Step
from app.engine.attempt import Attempt, Received
from app.store.blobs import LARGEST_IN_DATABASE
from app.store.database import DatabaseUnavailable
from app.store.objects import StorageError

log = structlog.get_logger()

_SECONDS_BETWEEN_TRIES = 0.5
_CHUNK = 512 * 1024
_MOST_LISTED_PAST_LIMIT = 100


def glimpse(attempt: Attempt, received: Received) -> str:
    """The stored form of an answer whose body is not worth a blob."""
    answer, masker = received.answer, attempt.outcome.masker
    if stored_answers.fits_inline(answer):
        return stored_answers.inline(answer, masker)
    return stored_answers.apart(answer, masker, received.size, None)


async def keep(attempt: Attempt, received: Received) -> str:
    """The stored form of an answer with all of its body, which may be the only copy of what was paid for."""
    answer, task_id = received.answer, attempt.claim.task_id
    if stored_answers.fits_inline(answer):
        return glimpse(attempt, received)
    start = await anext(received.reply.chunks(), b"") if received.reply else b""
    content_type = stored_answers.content_type(answer, attempt.outcome.masker, start)
    in_database = received.size <= LARGEST_IN_DATABASE
    while True:
        try:
            blob = await attempt.tools.store.blobs.put(
                task_id, content_type, _chunks(attempt, received), in_database=in_database
            )
        except DatabaseUnavailable:
            await asyncio.sleep(_SECONDS_BETWEEN_TRIES)
        except StorageError as error:
            if in_database:
                return glimpse(attempt, received)  # The task has been deleted.
            log.warning("A large result goes to the database instead.", task_id=task_id, reason=str(error))
            in_database = True
        else:
            return stored_answers.apart(answer, attempt.outcome.masker, blob.size, blob.id, start)


async def _chunks(attempt: Attempt, received: Received) -> AsyncIterator[bytes]:
    answer, body = received.answer, received.answer.body
    if body is None:
        assert received.reply is not None
        async for chunk in received.reply.chunks():
            yield chunk
        return
    if (text := stored_answers.text_of(answer)) is not None:
        masked = stored_answers.masked(answer, text, attempt.outcome.masker)
        body = body if masked == text else masked.encode(errors="replace")
    for start in range(0, len(body), _CHUNK):
        yield body[start : start + _CHUNK]


async def finish(attempt: Attempt, received: Received) -> str:
    """Completes the task, or has its files saved first. Returns the stored form of the answer itself."""
    plan, outcome, answer = attempt.plan, attempt.outcome, received.answer
    if plan.config and plan.config.extracts_result:
        value = jsontext.dump(readings.result(plan.config, answer))
        headers = {**answer.headers, "content-type": "application/json"}
        extracted = Received(Answer(answer.status_code, headers, value, answer.duration_ms))
        outcome.changes["result"] = await keep(attempt, extracted)
        stored = glimpse(attempt, received)
    else:
        stored = outcome.changes["result"] = await keep(attempt, received)

    urls = linked_files(attempt, answer) if plan.save_files and answer.ok else []
    if urls:
        outcome.job = replace(attempt.job, file_urls=urls)
        outcome.origin = str(origin_of(urls[0]))
        outcome.then(Step.SAVE, attempt.now())
    else:
        if plan.save_files:
            outcome.changes["files"] = "[]"
        outcome.complete()
    return stored


def linked_files(attempt: Attempt, answer: Answer) -> list[str]:
    urls = dict.fromkeys([*attempt.job.file_urls, *readings.file_urls(attempt.plan.config, answer)])
    # Those past the limit are listed with an error, but not without end.
    return list(urls)[: attempt.tools.limits.max_files + _MOST_LISTED_PAST_LIMIT]
