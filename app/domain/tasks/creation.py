"""Makes the task that a request asks for. It stores nothing, so it can run in a subprocess."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import NamedTuple

import uuid_utils

from app.domain.formats import exact_json
from app.domain.formats.request_parsing import RequestText, parse_request
from app.domain.safety.signatures import Signer
from app.domain.statuses import Status
from app.domain.tasks import checks, resuming, submit_building
from app.domain.tasks.checks import NewTask
from app.domain.tasks.plan import Job
from app.domain.tasks.provider_template import ProviderTemplate
from app.domain.tasks.requests import ResumeRequest, RetryRequest, TaskRequest
from app.domain.tasks.task import Task
from app.domain.tasks.views import body_as_json


@dataclass(frozen=True, slots=True)
class Drafter:
    signer: Signer
    template_named: Callable[[str], ProviderTemplate]
    encode_form: submit_building.FormEncoder

    def draft(self, team_id: int, request: TaskRequest, posted_to: str) -> NewTask:
        template = self.template_named(request.provider) if request.provider else None
        sent = submit_building.payload(request, self.encode_form)
        task = Task(
            id=str(uuid_utils.uuid7()),
            team_id=team_id,
            status=Status.PENDING,
            plan=submit_building.make_plan(request, template, sent),
            posted_to=posted_to,
            created_at=datetime.now(UTC),
            priority=request.priority,
            provider=template.id if template else None,
            model=sent.model,
            metadata=None if request.metadata is None else exact_json.as_text(request.metadata),
            idempotency_key=request.idempotency_key,
            delay_until=request.delay_until,
            body=sent.body,
        )
        new = self._new(
            task, submit_building.identity(request, template) if request.idempotency_key else None
        )
        new.metadata_terms = list(set(checks.metadata_terms(request.metadata)))
        if request.start_result:
            new.job = checks.take_over(task, request.start_result.as_answer())
        return new

    def draft_retry(self, first: Task, request: RetryRequest, posted_to: str) -> NewTask:
        task = Task(
            id=str(uuid_utils.uuid7()),
            team_id=first.team_id,
            status=Status.PENDING,
            plan=replace(first.plan),
            posted_to=posted_to,
            created_at=datetime.now(UTC),
            priority=first.priority,
            provider=first.provider,
            model=first.model,
            metadata=first.metadata,
            idempotency_key=request.idempotency_key,
            retry_of=first.id,
            body=first.body,
        )
        new = self._new(task, f"retry {first.id}".encode() if request.idempotency_key else None)
        new.metadata_terms = list(set(checks.metadata_terms(exact_json.parse(first.metadata or "{}"))))
        return new

    def _new(self, task: Task, identity: bytes | None) -> NewTask:
        signer = self.signer
        fingerprint = signer.digest("request", identity) if identity else None
        return NewTask(task, checks.flow_id(signer, task.team_id, task.plan), fingerprint)


def draft_from_text(
    drafter: Drafter, team_id: int, text: RequestText, posted_to: str
) -> tuple[NewTask, bytes]:
    """The task, and its `body` as the answer shows it."""
    new = drafter.draft(team_id, parse_request(text, TaskRequest), posted_to)
    return new, body_as_json(new.task.plan, new.task.body)


class TaskWithJob(NamedTuple):
    task: Task
    job: Job | None


def draft_resumed(stored: TaskWithJob, request: ResumeRequest) -> tuple[Task, Job]:
    task = replace(stored.task)
    return task, resuming.resume(task, stored.job, request)


def draft_resumed_from_text(stored: TaskWithJob, text: RequestText) -> tuple[Task, Job]:
    return draft_resumed(stored, parse_request(text, ResumeRequest))
