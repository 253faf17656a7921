"""Applies the poll schedule to one job: keeps what the schedule needs to know, and reports the job's end."""

from datetime import UTC, datetime

from app.domain.polling import schedule
from app.domain.polling.config import PollConfig
from app.domain.polling.durations import FinishedJob
from app.engine.attempt import Attempt
from app.engine.learning import NOTHING_LEARNT


def next_wait(attempt: Attempt, config: PollConfig, since: float, was_woken: bool = False) -> float:
    """Seconds from `since`, when the last poll was sent or the submit was answered, to the next poll."""
    state = attempt.outcome.state
    assert state.deadline is not None
    # A job that was resumed or submitted elsewhere is of unknown age, so what is learnt does not apply.
    began, learnt = state.accepted_at, attempt.learnt
    if began is None:
        began, learnt = state.deadline - config.max_duration, NOTHING_LEARNT
    if learnt.is_known and since >= (state.expected_at or 0):
        _expect(attempt, schedule.expected_at(began, since - began, learnt))
    return schedule.next_poll_wait(
        since - began,
        min_interval=config.min_interval,
        interval=config.interval,
        max_interval=config.max_interval,
        learnt=learnt,
        has_callback=attempt.plan.expects_callback,
        was_woken=was_woken,
    )


def _expect(attempt: Attempt, at: float | None) -> None:
    outcome = attempt.outcome
    # Once the job has outlasted nearly all others, there is no more to expect.
    outcome.state.expected_at = at or outcome.state.deadline
    if at:
        outcome.changes["expected_at"] = datetime.fromtimestamp(at, UTC)


def allow_waking(attempt: Attempt, config: PollConfig, polled_at: float, not_before: float) -> None:
    """Notes the earliest time to which a callback or a list may bring the next poll forward."""
    state = attempt.outcome.state
    if attempt.plan.callback_url or config.status_list:
        gap = schedule.least_wait_when_woken(config.min_interval, attempt.was_woken)
        state.wake_at = max(state.wake_at or 0, polled_at + gap, not_before)
        state.wakes = attempt.claim.wakes


def note_running(attempt: Attempt, polled_at: float) -> None:
    if attempt.outcome.state.accepted_at:
        attempt.outcome.state.running_at = polled_at


def note_done(attempt: Attempt, polled_at: float) -> None:
    state, called_back_at = attempt.outcome.state, attempt.claim.called_back_at
    if began := state.accepted_at:
        attempt.outcome.finished_job = FinishedJob(
            accepted_at=began,
            running_age=(state.running_at or began) - began,
            ended_age=polled_at - began,
            has_callback=attempt.plan.expects_callback,
            callback_age=called_back_at - began if called_back_at else None,
        )
