"""Tries a config against sample answers, and says what the relay would do. Calls nobody."""

from typing import Annotated, Any

import orjson
from pydantic import BeforeValidator, Field

from app.domain import jsontext, readings
from app.domain.answers import Answer
from app.domain.errors import InvalidInput
from app.domain.lenient import TEXT, Headers, Lenient, Url
from app.domain.masking import mask_headers, mask_url
from app.domain.plan import Job
from app.domain.poll_config import PollConfig, resolve_config
from app.domain.provider_calls import ProviderCall, ProviderCalls, may_receive_credentials, read_variables
from app.domain.provider_template import ProviderTemplate
from app.domain.statuses import ErrorCode, TaskFailure
from app.domain.task_request import ConfigOverrides, GivenAnswer
from app.domain.templates import Unresolved
from app.domain.text import storable
from app.domain.verdicts import (
    DEFAULT_RETRY_STATUSES,
    Kind,
    Verdict,
    holds_required,
    judge_fetch,
    judge_poll,
    judge_submit,
)

_STAND_IN_TARGET = "https://provider.example/submit"


def _as_answer(given: Any) -> Any:
    """A response's body may be pasted alone."""
    is_wrapped = isinstance(given, dict) and {"body", "statusCode", "status_code", "headers"} & given.keys()
    return given if is_wrapped else {"body": given}


Sample = Annotated[GivenAnswer, BeforeValidator(_as_answer)]


class TrialRequest(Lenient):
    provider: Annotated[str | None, TEXT] = None
    poll_config: ConfigOverrides | None = None
    target_url: Url | None = Field(None, description="Relative URLs resolve against it.")
    headers: Headers = Field({}, description="The task's headers, to show which are forwarded.")
    start_result: Sample | None = Field(None, description="The answer to the submit.")
    poll_result: Sample | None = Field(None, description="The answer to a poll.")
    fetch_result: Sample | None = Field(None, description="The answer from resultUrlTemplate.")


def _exact(value: Any) -> orjson.Fragment:
    return orjson.Fragment(jsontext.dump(value))


class Trial:
    def __init__(self, request: TrialRequest, template: ProviderTemplate | None) -> None:
        config = resolve_config(template.poll_config if template else None, request.poll_config)
        if config is None:
            raise InvalidInput.of("pollConfig", "Give a pollConfig, a provider, or both.")
        self._request = request
        self._config: PollConfig = config
        self._retry_statuses = (template and template.retry_statuses) or DEFAULT_RETRY_STATUSES
        self._start = request.start_result.as_answer() if request.start_result else Answer()
        self._job = Job.started_by(config, self._start)
        example = str(template.example.get("targetUrl", _STAND_IN_TARGET)) if template else _STAND_IN_TARGET
        self._calls = ProviderCalls(
            config, request.target_url or example, request.headers, self._job.variables
        )
        self._report: dict[str, Any] = dict.fromkeys(
            ("pollUrl", "poll", "resultUrl", "providerJobId", "providerStatus", "progress", "result", "files")
        )

    def report(self) -> dict[str, Any]:
        report = self._report | {"providerMeta": _exact(self._job.submit_meta)}
        self._report = report
        try:
            verdict = self._judge()
        except Unresolved as unresolved:
            reason = readings.explain_unresolved(unresolved, self._start)
            verdict = Verdict(Kind.FAILED, reason, ErrorCode.TEMPLATE_UNRESOLVED)
        except TaskFailure as failure:
            verdict = Verdict(Kind.FAILED, failure.message, failure.code)
        report |= {
            "verdict": verdict.kind,
            "error": verdict.message or None,
            "errorCode": verdict.code,
            "providerErrorCode": verdict.provider_code,
            "pollConfig": orjson.Fragment(self._config.masked_text),
        }
        return {name: storable(v) if isinstance(v, str) else v for name, v in report.items()}

    def _judge(self) -> Verdict:
        config, report, answer = self._config, self._report, self._start
        verdict = judge_submit(config, answer, self._retry_statuses)
        report["providerJobId"] = readings.job_id(config, answer) if answer.ok else None
        if verdict.kind is Kind.RUNNING:
            report["poll"] = self._shown(self._calls.poll())
            report["pollUrl"] = report["poll"]["url"]
            if self._request.poll_result is None:
                return verdict
            answer = self._request.poll_result.as_answer()
            verdict = judge_poll(config, answer)
        status = readings.status(config, answer)
        report["providerStatus"] = None if status is None else jsontext.as_text(status)
        report["progress"] = readings.progress(config, answer)
        report["providerMeta"] = _exact(self._job.submit_meta | readings.meta(config, answer))
        return self._collect(answer) if verdict.kind is Kind.DONE else verdict

    def _collect(self, answer: Answer) -> Verdict:
        config, report = self._config, self._report
        if config.fetches_result:
            self._job.variables.update(read_variables(config, "pollResult", answer))
            try:
                report["resultUrl"] = mask_url(self._calls.result().url)
            except Unresolved as unresolved:
                raise TaskFailure(
                    ErrorCode.RESULT_MISSING, f"There is no result URL: {unresolved}."
                ) from None
            if self._request.fetch_result is None:
                return Verdict(Kind.DONE)
            required_seen, answer = holds_required(config, answer), self._request.fetch_result.as_answer()
            if (verdict := judge_fetch(config, answer, required_seen)).kind is not Kind.DONE:
                return verdict
        report["result"] = _exact(readings.result(config, answer))
        report["files"] = _exact(readings.file_urls(config, answer))
        return Verdict(Kind.DONE)

    def _shown(self, call: ProviderCall) -> dict[str, Any]:
        return {
            "method": call.method,
            "url": storable(mask_url(call.url)),
            "headers": mask_headers(call.headers),
            "body": call.body and call.body.decode(errors="replace"),
            "getsCredentials": may_receive_credentials(self._config, self._calls.target_url, call.url),
        }
