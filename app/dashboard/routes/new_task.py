"""Starts a task from a provider's example."""

from typing import Any

from starlette.responses import Response

from app.dashboard.highlighting import indented
from app.dashboard.page_requests import Visit, page
from app.domain.errors import InvalidInput
from app.domain.formats.urls import split_url
from app.domain.tasks.provider_template import ProviderTemplate
from app.domain.tasks.requests import TaskRequest
from app.web.requests import origin_posted_to, parse_object

_PLACEHOLDER = "YOUR_KEY"


def _example(template: ProviderTemplate, simulator_url: str | None) -> str:
    """An operator's own template may have none."""
    example: dict[str, Any] = {"targetUrl": "", "provider": template.id} | template.example
    if simulator_url is None:
        return indented(example)
    target = split_url(str(example["targetUrl"]))
    example |= {
        "targetUrl": simulator_url + target.path + (target.query and f"?{target.query}"),
        "onCompleteUrl": f"{simulator_url}/_simulator/webhook",
        "saveFiles": True,
    }
    return indented(example).replace(_PLACEHOLDER, "anything")


async def show_form(visit: Visit) -> Response:
    catalogue = visit.services.catalogue
    template = catalogue.require(visit.query.get("provider") or "fal")
    is_simulated = bool(visit.simulator_url) and visit.query.get("target") != "provider"
    return visit.show(
        "new_task.html",
        templates=sorted(catalogue, key=lambda template: template.name.lower()),
        chosen=template,
        example=_example(template, visit.simulator_url if is_simulated else None),
        has_simulator=bool(visit.simulator_url),
        is_simulated=is_simulated,
    )


async def create(visit: Visit) -> Response:
    wanted = TaskRequest.read(parse_object(visit.form.get("request", "").encode()))
    for name, value in wanted.headers.items():
        if value.endswith(_PLACEHOLDER):
            raise InvalidInput.of(
                f"headers.{name}", f"Replace {_PLACEHOLDER} with your key for the provider."
            )
    if wanted.idempotency_key is None:
        wanted = wanted.model_copy(update={"idempotency_key": visit.idempotency_key()})
    accepted = await visit.services.creator.create(visit.team_id, wanted, origin_posted_to(visit.request))
    notice = None if accepted.is_new else "This request had already made a task. Here it is."
    return visit.go_to(f"/dashboard/tasks/{accepted.task.id}", notice)


routes = [page("/dashboard/new", show_form), page("/dashboard/new", create, "POST")]
