"""What an answer means for the task. A verdict depends on the config and the answer, and on nothing else."""

from collections.abc import Collection
from dataclasses import dataclass
from enum import StrEnum

from app.domain.formats import exact_json
from app.domain.formats.headers import header_value
from app.domain.polling import paths, readings, variables
from app.domain.polling.answers import Answer
from app.domain.polling.config import FailRule, PollConfig
from app.domain.polling.config_fields import comparable
from app.domain.statuses import ErrorCode

# Answers to a submit that mean "no job was made". A 500 may come after the job has started.
DEFAULT_RETRY_STATUSES = (408, 425, 503, 529)
PLAIN_RETRY_STATUSES = (408, 425, 500, 503, 529)
"""The default for a task with no poll config, which is AsyncQueue's."""


class Kind(StrEnum):
    RUNNING = "running"
    DONE = "done"
    FAILED = "failed"
    TROUBLE = "trouble"
    """A temporary fault, so the same call can be made again."""
    THROTTLED = "throttled"
    REJECTED = "rejected"
    """A poll was refused. It ends the task only if it keeps happening."""
    UNKNOWN = "unknown"
    """A submit may or may not have made a job."""


@dataclass(frozen=True, slots=True)
class Verdict:
    kind: Kind
    message: str = ""
    code: ErrorCode | None = None
    provider_code: str | None = None


RUNNING = Verdict(Kind.RUNNING)
DONE = Verdict(Kind.DONE)


def is_temporary(status_code: int) -> bool:
    return status_code in (408, 425, 429) or status_code >= 500


def describe(config: PollConfig | None, answer: Answer) -> str:
    said = readings.message(config, answer)
    return f"The provider answered HTTP {answer.status_code}" + (f": {said}" if said else ".")


def _http(kind: Kind, code: ErrorCode | None, config: PollConfig | None, answer: Answer) -> Verdict:
    return Verdict(kind, describe(config, answer), code, readings.error_code(config, answer))


def _job_failed(config: PollConfig, answer: Answer, fallback: str) -> Verdict:
    message = readings.message(config, answer) or fallback
    return Verdict(Kind.FAILED, message, ErrorCode.PROVIDER_FAILED, readings.error_code(config, answer))


def _rule_matches(rule: FailRule, value: object) -> bool:
    if rule.in_ is None and rule.not_in is None:
        return bool(value) and comparable(value) not in ("", "0", "false")
    text = comparable(value)
    return (rule.in_ is None or text in map(comparable, rule.in_)) and (
        rule.not_in is None or text not in map(comparable, rule.not_in)
    )


def _broken_rule(config: PollConfig, answer: Answer) -> Verdict | None:
    for rule in config.fail_when:
        readable = paths.each(rule.path)
        if not answer.ok:
            readable = [path for path in readable if paths.segments(path) == ("@statusCode",)]
        value = paths.first(answer, readable)
        if value is not None and _rule_matches(rule, value):
            path = next(path for path in readable if paths.first(answer, path) is not None)
            return _job_failed(
                config, answer, f"The provider's answer has {path} = {exact_json.as_text(value)}."
            )
    return None


def _why_not_a_result(config: PollConfig, answer: Answer) -> str | None:
    """What is wrong with a body that cannot be the result: a proxy's page, or JSON that was cut short."""
    if answer.json is not None or not answer.text or answer.text.strip() == "null":
        return None
    content_type = answer.content_type.lower()
    accept = header_value(config.headers, "accept")
    if content_type.startswith("text/html") and accept and "html" not in accept.lower():
        return "The provider answered with an HTML page."
    # JSON Lines is often labelled as JSON.
    first_line = answer.text.lstrip().partition("\n")[0]
    is_broken = first_line.startswith(("{", "[")) and exact_json.parse_tolerantly(first_line) is None
    wants_a_field = config.extracts_result and readings.result(config, answer) is None
    if wants_a_field or (is_broken and content_type.startswith("application/json")):
        return "The provider's result is not JSON."
    return None


def judge_submit(config: PollConfig | None, answer: Answer, retry_statuses: Collection[int]) -> Verdict:
    """RUNNING means that a job was made. Without a config, DONE means that the answer is the result."""
    status_code = answer.status_code
    if status_code >= 500 and status_code not in retry_statuses:
        return _http(Kind.UNKNOWN, ErrorCode.SUBMIT_OUTCOME_UNKNOWN, config, answer)
    if config and (failure := _broken_rule(config, answer)):
        return failure if answer.ok else _http(Kind.FAILED, ErrorCode.SUBMIT_REJECTED, config, answer)
    if status_code == 429:
        return _http(Kind.THROTTLED, ErrorCode.RATE_LIMITED, config, answer)
    if status_code in retry_statuses:
        return _http(Kind.TROUBLE, ErrorCode.SUBMIT_FAILED, config, answer)
    if config is None:
        return DONE
    if not answer.ok:
        return _http(Kind.FAILED, ErrorCode.SUBMIT_REJECTED, config, answer)
    if not config.check_submit:
        return RUNNING
    verdict = judge_poll(config, answer)
    has_result = _gives_result_url(config, answer) if config.fetches_result else answer.body != b""
    if (verdict.kind is Kind.DONE and has_result) or verdict.code is ErrorCode.PROVIDER_FAILED:
        return verdict
    return RUNNING


def _gives_result_url(config: PollConfig, answer: Answer) -> bool:
    return any(
        all(
            name == variables.TARGET_URL or variables.read_variable(name, answer)
            for name in variables.variable_names(template)
        )
        for template in filter(None, paths.each(config.result_url_template))
    )


def judge_poll(config: PollConfig, answer: Answer) -> Verdict:
    """With `resultUrlTemplate`, DONE means that the result can be fetched."""
    if failure := _broken_rule(config, answer):
        return failure
    status = readings.status(config, answer)
    if status is not None:
        if comparable(status) in config.failed:
            return _job_failed(config, answer, f'The provider reported "{exact_json.as_text(status)}".')
        if comparable(status) in config.done:
            if config.fetches_result:
                return DONE
            fault = _why_not_a_result(config, answer)
            return Verdict(Kind.TROUBLE, fault) if fault else judge_result(config, answer)
    if answer.ok:
        is_junk = status is None and answer.body != b"" and answer.json is None and answer.status_code != 202
        return Verdict(Kind.TROUBLE, "The provider's answer is not JSON.") if is_junk else RUNNING
    if answer.status_code == 429:
        return _http(Kind.THROTTLED, None, config, answer)
    if is_temporary(answer.status_code):
        return _http(Kind.TROUBLE, None, config, answer)
    codes = {401: ErrorCode.AUTH_FAILED, 403: ErrorCode.AUTH_FAILED, 404: ErrorCode.JOB_NOT_FOUND}
    return _http(Kind.REJECTED, codes.get(answer.status_code, ErrorCode.POLL_REJECTED), config, answer)


def judge_fetch(config: PollConfig, answer: Answer, required_seen: bool) -> Verdict:
    """`required_seen`: the last poll already held one of `requirePaths`."""
    if answer.status_code == 202 and not answer.body:
        return _http(Kind.TROUBLE, ErrorCode.RESULT_FETCH_FAILED, config, answer)
    if answer.ok:
        if fault := _why_not_a_result(config, answer):
            return Verdict(Kind.TROUBLE, fault, ErrorCode.RESULT_FETCH_FAILED)
        return judge_result(config, answer, required_seen)
    # A result is often announced a moment before it can be had.
    if is_temporary(answer.status_code) or answer.status_code in (404, 409):
        kind = Kind.THROTTLED if answer.status_code == 429 else Kind.TROUBLE
        return _http(kind, ErrorCode.RESULT_FETCH_FAILED, config, answer)
    if answer.status_code in (401, 403):
        return _http(Kind.FAILED, ErrorCode.AUTH_FAILED, config, answer)
    return _job_failed(config, answer, describe(config, answer))


def holds_required(config: PollConfig, answer: Answer) -> bool:
    return not config.require_paths or paths.first(answer, config.require_paths) is not None


def judge_result(config: PollConfig, answer: Answer, required_seen: bool = False) -> Verdict:
    if not required_seen and not holds_required(config, answer):
        return missing_result(config, answer, " or ".join(paths.each(config.require_paths)))
    if config.extracts_result and readings.result(config, answer) is None:
        return missing_result(config, answer, " or ".join(paths.each(config.result_path)))
    return DONE


def missing_result(config: PollConfig, answer: Answer, wanted: str) -> Verdict:
    said = readings.message(config, answer)
    message = f"The job is done, but there is nothing at {wanted}. The answer has {paths.outline(answer)}."
    return Verdict(
        Kind.FAILED,
        f"{message} The provider says: {said}" if said else message,
        ErrorCode.RESULT_MISSING,
        readings.error_code(config, answer),
    )
