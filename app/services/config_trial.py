"""Tries a poll config on sample answers, without calling any provider."""

from typing import Any

import orjson

from app.domain.formats.request_parsing import RequestText, parse_request
from app.domain.tasks.config_trial import Trial, TrialRequest
from app.providers import Catalogue


def run_trial(catalogue: Catalogue, request: TrialRequest) -> dict[str, Any]:
    template = catalogue.require(request.provider) if request.provider else None
    return Trial(request, template).report()


def run_trial_from_text(catalogue: Catalogue, text: RequestText) -> bytes:
    """From a request's bytes to the report's JSON, so that a large one can be run in a subprocess."""
    return orjson.dumps(run_trial(catalogue, parse_request(text, TrialRequest)))
