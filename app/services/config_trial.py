"""Tries a poll config on sample answers, without calling any provider."""

from typing import Any

from app.domain.tasks.config_trial import Trial, TrialRequest
from app.providers import Catalogue


def run_trial(catalogue: Catalogue, request: TrialRequest) -> dict[str, Any]:
    template = catalogue.require(request.provider) if request.provider else None
    return Trial(request, template).report()
