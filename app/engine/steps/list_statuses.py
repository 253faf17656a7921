"""Reads one page of a provider's list of jobs, in place of those jobs' polls.

The list only decides when a job is polled. It puts off the polls of the jobs that it shows as running, and
brings forward those of the jobs that it shows as ended. If it stops, every job goes back to its own timing.
One queue row does this for all the jobs of a key, with the credentials of the task that started it.
"""

import hashlib
from contextlib import closing, suppress

from app.domain.formats import exact_json
from app.domain.polling import backoff, status_lists
from app.domain.polling.answers import Answer
from app.domain.polling.config import PollConfig
from app.domain.polling.status_lists import ListPage
from app.domain.polling.variables import Unresolved
from app.domain.queue.work import Step, StepState
from app.domain.statuses import TaskFailure
from app.engine.attempt import Attempt
from app.outbound import CallFailed
from app.store.postgres.database import DatabaseUnavailable

_LARGEST_PAGE_BYTES = 4 * 1024 * 1024
_PAGE_TIMEOUT = 10
_MOST_THROTTLES = 3
_SECONDS_BETWEEN_STARTS = 1
_SECONDS_AFTER_GIVING_UP = 60
_MOST_REMEMBERED = 10_000


def list_key(attempt: Attempt, config: PollConfig) -> int | None:
    """The jobs that one list can watch share this. None for a task that is polled at a fixed interval."""
    if config.status_list is None or config.min_interval is None:
        return None
    try:
        url = attempt.plan.calls(attempt.job).status_list().url
    except Unresolved:
        return None
    name = exact_json.dump([attempt.claim.flow_id, url])
    return int.from_bytes(hashlib.blake2b(name, digest_size=8).digest(), signed=True)


async def start_if_worthwhile(attempt: Attempt, key: int) -> None:
    if attempt.tools.next_list_starts.get(key, 0) <= attempt.now():
        _put_off_next_start(attempt, key, _SECONDS_BETWEEN_STARTS)
        with suppress(DatabaseUnavailable):
            await attempt.tools.store.status_lists.start(attempt.claim, key, status_lists.FEWEST_JOBS)


def _put_off_next_start(attempt: Attempt, key: int, seconds: float) -> None:
    starts = attempt.tools.next_list_starts
    if len(starts) >= _MOST_REMEMBERED:
        starts.clear()
    starts[key] = attempt.now() + seconds


async def list_statuses(attempt: Attempt) -> None:
    config, outcome, lists = attempt.plan.config, attempt.outcome, attempt.tools.store.status_lists
    assert config is not None and config.status_list is not None
    listing, state, key = config.status_list, outcome.state, list_key(attempt, config)
    if key is None:
        return
    state.round_began_at = state.round_began_at or attempt.now()
    job_ids = await lists.job_ids(key, state.page, listing.max_ids) if listing.ids_param else []
    page = await _fetch_page(attempt, config, job_ids) if job_ids or not listing.ids_param else None
    if page is None:
        if outcome.next_step is None:
            await _stop(attempt, key, _SECONDS_AFTER_GIVING_UP if attempt.has_called else 0)
        return

    now, period = (
        attempt.now(),
        status_lists.seconds_between_rounds(config.interval, config.min_interval or 0),
    )
    # Long enough for the next round to reach these jobs, even if it is slower than this one.
    until = now + 2 * (period + now - state.round_began_at)
    found, open_jobs = await lists.apply(attempt.claim.team_id, key, page, until)
    state.page, state.listed, state.has_listed = state.page + 1, state.listed + found, True
    has_more = state.page * listing.max_ids < open_jobs if listing.ids_param else not page.is_last
    if has_more and state.listed < open_jobs and status_lists.is_worthwhile(open_jobs, state.page + 1):
        outcome.again(now)
    elif status_lists.is_worthwhile(state.listed, state.page):
        outcome.state = StepState(has_listed=True)
        outcome.again(state.round_began_at + period)
    else:
        await _stop(attempt, key, _SECONDS_AFTER_GIVING_UP if open_jobs >= status_lists.FEWEST_JOBS else 0)


async def _fetch_page(attempt: Attempt, config: PollConfig, job_ids: list[str]) -> ListPage | None:
    """None if the call failed. After a 429 the outcome then says when to try again."""
    assert config.status_list is not None
    outcome, state = attempt.outcome, attempt.outcome.state
    try:
        request = attempt.plan.calls(attempt.job).status_list(config.status_list.query(state.page, job_ids))
        call = attempt.call(request, attempt.plan.trusts, needs_credentials=True)
        call.timeout, call.patient = _PAGE_TIMEOUT, False
        call.max_bytes, call.max_file_bytes = _LARGEST_PAGE_BYTES, None
        with closing(await attempt.send(Step.LIST, call)) as reply:
            answer = Answer(reply.status_code, reply.headers, await reply.read())
    except (CallFailed, TaskFailure, Unresolved):
        return None
    if answer.status_code == 429:
        state.rejections += 1
        wait = attempt.wait(backoff.doubling(state.rejections), answer.headers)
        outcome.pause_flow(attempt.now(), wait)
        if state.rejections < _MOST_THROTTLES:
            outcome.again(attempt.now() + min(wait, _SECONDS_AFTER_GIVING_UP))
        return None
    arguments = config.status_list, config.done | config.failed, answer, state.page
    if reply.body is None:
        return await attempt.tools.store.subprocesses.run(
            attempt.claim.team_id, status_lists.read_page, *arguments
        )
    return status_lists.read_page(*arguments)


async def _stop(attempt: Attempt, key: int, seconds: float) -> None:
    """With no next step, the list's queue row is removed."""
    _put_off_next_start(attempt, key, seconds)
    if attempt.outcome.state.has_listed:
        await attempt.tools.store.status_lists.restore_polls(key)
