"""Copies the files that a result links to. A file that cannot be had never fails the task."""

import asyncio
import hashlib
import time
from typing import Any, NamedTuple

from app import metrics
from app.domain import backoff, jsontext, stored_answers
from app.domain.answers import Answer
from app.domain.provider_calls import ProviderCall
from app.domain.statuses import TaskFailure
from app.domain.templates import Unresolved
from app.domain.urls import MAX_URL_LENGTH
from app.domain.verdicts import is_passing
from app.domain.work import Step
from app.engine.attempt import Attempt
from app.outbound import CallFailed, Failure
from app.store.blobs import Blob
from app.store.objects import StorageError

TRIES = 5
_FILES_AT_ONCE = 4
_LONGEST_DOWNLOAD = 3600
_LONGEST_WAIT = 120
_PASSING_FAILURES = (Failure.UNREACHABLE, Failure.TIMEOUT, Failure.BROKEN)


class _Miss(NamedTuple):
    reason: str
    is_passing: bool = False
    retry_after: float = 0


async def save_files(attempt: Attempt) -> None:
    outcome, urls, limit = attempt.outcome, attempt.job.file_urls, attempt.tools.limits.max_files
    saved = {blob.source: blob for blob in await attempt.tools.store.blobs.of_task(attempt.claim.task_id)}
    found: dict[str, Blob | _Miss] = {url: saved[_source(url)] for url in urls if _source(url) in saved}
    found |= dict.fromkeys(urls[limit:], _Miss(f"The task is over the limit of {limit} files."))
    waiting = iter([url for url in urls if url not in found])

    async def download_in_turn() -> None:
        for url in waiting:
            found[url] = await _download(attempt, url)

    # Every download settles before an error is raised, so that none goes on without a lease.
    for ending in await asyncio.gather(
        *[download_in_turn() for _ in range(_FILES_AT_ONCE)], return_exceptions=True
    ):
        if ending is not None:
            raise ending

    passing = [miss for miss in found.values() if isinstance(miss, _Miss) and miss.is_passing]
    outcome.memory.failures += 1
    if passing and outcome.memory.failures < TRIES:
        wait = max(attempt.wait(backoff.doubling(outcome.memory.failures)), *(m.retry_after for m in passing))
        outcome.note("file.error", passing[0].reason)
        outcome.again(attempt.now() + min(wait, _LONGEST_WAIT), waiting_for="retry")
        return
    outcome.changes["files"] = jsontext.as_text([_entry(attempt, url, found[url]) for url in urls])
    count = sum(isinstance(file, Blob) for file in found.values())
    outcome.note("files.saved", f"{count} of {len(urls)} files were saved.")
    outcome.complete()


def _source(url: str) -> str:
    return hashlib.sha256(url.encode(errors="replace")).hexdigest()


async def _download(attempt: Attempt, url: str) -> Blob | _Miss:
    plan, tools = attempt.plan, attempt.tools
    started, status_code = time.monotonic(), None
    try:
        request = plan.calls(attempt.job).file(url) if plan.config else ProviderCall("GET", url, {})
        call = attempt.call(request, plan.trusts, needs_credentials=False)
        call.max_bytes = tools.limits.max_file_bytes
        async with asyncio.timeout(_LONGEST_DOWNLOAD), tools.outbound.stream(call) as download:
            status_code = download.status_code
            if status_code not in (200, 203):
                reason = f"The link answered HTTP {status_code}."
                return _Miss(reason, is_passing(status_code), attempt.retry_after(download.headers))
            content_type = stored_answers.content_type(Answer(headers=download.headers))
            return await tools.store.blobs.put(
                attempt.claim.task_id, content_type, download.chunks(), source=_source(url)
            )
    except CallFailed as failure:
        return _Miss(failure.message, failure.failure in _PASSING_FAILURES)
    except StorageError as error:
        return _Miss(str(error), is_passing=True)
    except TimeoutError:
        return _Miss(f"The download took longer than {_LONGEST_DOWNLOAD} s.")
    except (TaskFailure, Unresolved) as error:
        return _Miss(str(error))
    finally:
        metrics.record_call(Step.SAVE, status_code, time.monotonic() - started)


def _entry(attempt: Attempt, url: str, file: Blob | _Miss) -> dict[str, Any]:
    entry = dict.fromkeys(("sourceUrl", "blob", "contentType", "size", "sha256", "error"))
    entry["sourceUrl"] = attempt.outcome.kept(url, MAX_URL_LENGTH)
    if isinstance(file, _Miss):
        return entry | {"error": attempt.outcome.shown(file.reason)}
    return entry | {
        "blob": file.id,
        "contentType": file.content_type,
        "size": file.size,
        "sha256": file.sha256,
    }
