"""How a provider's callbacks are declared: where a submit names the URL, and when and how it is called."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from ipaddress import ip_address

from yarl import URL

from app.simulator.job import Job, Phase
from app.simulator.ledger import Call
from app.simulator.wire import InvalidRequest

ENDINGS = frozenset({Phase.SUCCEEDED, Phase.FAILED, Phase.CANCELLED})
CHANGES = ENDINGS | {Phase.RUNNING}


@dataclass(frozen=True, slots=True)
class Subscription:
    """A URL to call when a job enters one of these phases."""

    url: str
    phases: Collection[Phase] = ENDINGS
    payload: Callable[[Job], object] | None = None  # Replaces the provider's usual one.


@dataclass(frozen=True, slots=True)
class CallbackRules:
    subscriptions: Callable[[Call], Sequence[Subscription]]  # Reads a submit. May raise InvalidRequest.
    payload: Callable[[Job], object]
    timeout: float = 10
    needs_https: bool = False
    challenges: bool = False  # The URL must echo a challenge before the submit is accepted.
    retry_waits: Sequence[float] = ()
    retried_phases: Collection[Phase] = ENDINGS
    is_final: Callable[[int], bool] = lambda status: 200 <= status < 300  # No retry follows this answer.

    def read(self, submit: Call, strict_https: bool) -> Sequence[Subscription]:
        subscriptions = self.subscriptions(submit)
        for subscription in subscriptions:
            url = URL(subscription.url)
            # A relay on a developer's machine has no certificate, so loopback is excused.
            if self.needs_https and url.scheme != "https" and (strict_https or not is_loopback(url.host)):
                raise InvalidRequest("The callback URL must be an https URL", 422)
        return subscriptions


def subscribe(
    field: str,
    url: object,
    phases: Collection[Phase] = ENDINGS,
    payload: Callable[[Job], object] | None = None,
) -> list[Subscription]:
    """The subscription that a submit's field asks for, or none if the field is absent."""
    if url is None:
        return []
    if not (isinstance(url, str) and _is_http_url(url)):
        raise InvalidRequest(f"{field} must be an http or https URL")
    return [Subscription(url, phases, payload)]


def in_body(field: str, phases: Collection[Phase] = ENDINGS) -> Callable[[Call], list[Subscription]]:
    return lambda submit: subscribe(field, submit.fields().get(field), phases)


def only_200(status: int) -> bool:
    return status == 200


def doubling(first: float, count: int) -> list[float]:
    return [first * 2**step for step in range(count)]


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ip_address(host or "").is_loopback
    except ValueError:
        return False


def _is_http_url(text: str) -> bool:
    try:
        url = URL(text)
        return url.scheme in ("http", "https") and bool(url.host) and text.isprintable() and " " not in text
    except ValueError:
        return False
