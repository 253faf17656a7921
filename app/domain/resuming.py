"""When a finished task may be polled again, and with what."""

from collections.abc import Iterable
from dataclasses import replace

from app.domain import readings, stored_answers
from app.domain.answers import Answer
from app.domain.errors import Conflict, InvalidInput
from app.domain.headers import is_harmless, names_a_credential, overlay
from app.domain.new_task import check_pollable, take_over
from app.domain.plan import Job, Plan
from app.domain.poll_config import PollConfig, resolve_config
from app.domain.statuses import ErrorCode, Status, can_move
from app.domain.task import Task
from app.domain.task_request import ResumeRequest
from app.domain.text import clip
from app.domain.urls import MAX_URL_LENGTH, origin_of


def why_not_resumable(task: Task, has_start_result: bool = False) -> str | None:
    if not task.is_final or not can_move(task.status, Status.POLLING):
        return f"The task is {task.status}. Only one that failed, timed out or was cancelled can be resumed."
    if task.plan.config is None:
        return "The task has no pollConfig, so there is no job to poll. Use retry."
    if task.job_is_over:
        return "The provider has said that the job is over. Use retry to submit a new one."
    if task.has_job or has_start_result:
        return None
    if task.error_code == ErrorCode.SUBMIT_OUTCOME_UNKNOWN:
        return "No job id is known. If the provider shows a job, resume with its id in startResult."
    return "No job is known at the provider. Use retry to submit one."


def resume(task: Task, job: Job | None, request: ResumeRequest) -> Job:
    """Changes `task` as the request asks, and returns the job to poll."""
    if reason := why_not_resumable(task, request.start_result is not None):
        raise Conflict("task_not_resumable", reason)
    config = resolve_config(task.plan.config, request.poll_config or None)
    assert config is not None
    _require_fresh_headers(task.plan, config, request)
    task.plan = replace(task.plan, config=config, headers=overlay(task.plan.headers, request.headers))
    if request.start_result:
        return take_over(task, request.start_result.as_answer())
    assert job is not None
    answer = stored_answers.as_answer(task.start_result) if task.start_result else Answer()
    resumed = Job.started_by(config, answer)
    # The stored answer is masked and may have no body; values read from the real one are better.
    resumed.variables |= job.variables
    resumed.submit_meta |= job.submit_meta
    check_pollable(task.plan, resumed, answer, "pollConfig")
    if task.provider_job_id is None and (job_id := readings.job_id(config, answer)):
        task.provider_job_id = clip(job_id, MAX_URL_LENGTH)
    return resumed


def _other_hosts(config: PollConfig, target_url: str) -> set[str]:
    written = config.written_origins - {origin_of(target_url)}
    return {*map(str, written), *config.credential_hosts}


def _require_fresh_headers(plan: Plan, config: PollConfig, request: ResumeRequest) -> None:
    """Otherwise anyone with an API key could have a stored provider key sent to a host of their own."""
    old = plan.config
    assert old is not None
    hosts = _other_hosts(config, plan.target_url)
    added = hosts - _other_hosts(old, plan.target_url)
    # Two resumes can add a host and then a header, and a retry's submit can be redirected with all of them.
    exposed = config.forwarded_names if added else config.forwarded_names - old.forwarded_names
    needed = [
        name
        for name in plan.headers
        if hosts and (name.lower() in exposed or (added and names_a_credential(name)))
    ]
    stale = _not_among(needed, request.headers)
    if added:
        given = PollConfig.named_fields(request.poll_config or {}).get("headers", {})
        stale += _not_among(config.headers, given)
    if stale:
        raise InvalidInput.of(
            "headers",
            f"This lets {min(added or hosts)} receive stored headers, so send {', '.join(stale)} again.",
        )


def _not_among(names: Iterable[str], fresh: Iterable[str]) -> list[str]:
    known = {name.strip().lower() for name in fresh}
    return [name for name in names if name.lower() not in known and not is_harmless(name)]
