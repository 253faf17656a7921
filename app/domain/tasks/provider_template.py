"""A provider's template: everything that `provider: "<id>"` fills in."""

import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from app.domain.formats.headers import names_a_credential
from app.domain.formats.lenient import AS_LIST, TEXT, FieldError, Headers, Lenient
from app.domain.polling import variables
from app.domain.polling.config import PollConfig
from app.domain.safety.credentials import credential_reference
from app.domain.tasks.requests import FlowControl, RetryStatuses

_MIN_INTERVAL = 0.25


def _checked_id(given: str) -> str:
    if not re.fullmatch(r"[a-z0-9][a-z0-9._-]{0,63}", given.lower()):
        raise ValueError('Use up to 64 letters, digits and hyphens, in the name of the file or in "id".')
    return given.lower()


def _with_min_interval(config: Any) -> Any:
    return (
        {"minInterval": _MIN_INTERVAL} | PollConfig.named_fields(config)
        if isinstance(config, dict)
        else config
    )


class ProviderTemplate(Lenient):
    id: Annotated[str, TEXT, AfterValidator(_checked_id)]
    name: str
    description: str = ""
    poll_config: Annotated[PollConfig, BeforeValidator(_with_min_interval)]
    headers: Headers = Field({}, description="Added to the submit when the caller left them out.")
    flow_control: FlowControl | None = Field(None, description="The provider's documented limits.")
    retry_statuses: RetryStatuses | None = None
    example: dict[str, Any] = Field({}, description="A request for POST /v1/tasks.")
    checked_against: Annotated[list[str], AS_LIST] = Field([], description="The sources of its facts.")
    sdk: str | None = Field(None, description="The official SDK that was run against its simulation.")

    @model_validator(mode="after")
    def _holds_no_key(self) -> Self:
        """Refuses credentials, as anyone may read a template or use it with a host of their own."""
        for field, headers in (("headers", self.headers), ("pollConfig.headers", self.poll_config.headers)):
            for name, value in headers.items():
                is_literal = not credential_reference(value) and not any(variables.variable_names(value))
                if is_literal and names_a_credential(name):
                    raise FieldError(
                        f"{field}.{name}",
                        "A template is public, so it cannot hold a key. Give this header in each task, "
                        "or store it with POST /v1/tokens and put the token's id here.",
                    )
        return self
