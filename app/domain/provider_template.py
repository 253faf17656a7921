"""A provider's template: everything that `provider: "<id>"` fills in."""

from typing import Annotated, Any

from pydantic import Field

from app.domain.lenient import AS_LIST, Headers, Lenient
from app.domain.poll_config import PollConfig
from app.domain.task_request import FlowControl, RetryStatuses


class ProviderTemplate(Lenient):
    id: str = Field(pattern=r"^[a-z0-9][a-z0-9._-]{0,63}$")
    name: str
    description: str = ""
    poll_config: PollConfig
    headers: Headers = Field({}, description="Added to the submit when the caller left them out.")
    flow_control: FlowControl | None = Field(None, description="The provider's documented limits.")
    retry_statuses: RetryStatuses | None = None
    example: dict[str, Any] = Field({}, description="A request for POST /v1/tasks.")
    checked_against: Annotated[list[str], AS_LIST] = Field([], description="The sources of its facts.")
    sdk: str | None = Field(None, description="The official SDK that was run against its simulation.")
