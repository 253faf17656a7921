"""Sorts one call's headers into harmless and secret, and fills in stored credentials."""

from collections.abc import Callable, Mapping

from app.domain.formats.headers import is_harmless
from app.domain.formats.urls import matches_host, origin_of
from app.domain.statuses import ErrorCode, TaskFailure
from app.domain.tasks.plan import Token, token_reference


class Credentials:
    __slots__ = ("_limited", "_trusts", "harmless", "secret")

    def __init__(
        self, headers: Mapping[str, str], tokens: Mapping[str, Token], trusts: Callable[[str], bool]
    ) -> None:
        self.harmless: dict[str, str] = {}
        self.secret: dict[str, str] = {}
        self._trusts = trusts
        self._limited: dict[str, list[str]] = {}
        for name, value in headers.items():
            reference = token_reference(value)
            if reference is None:
                (self.harmless if is_harmless(name) else self.secret)[name] = value
                continue
            prefix, token_id = reference
            if token_id not in tokens:
                raise TaskFailure(
                    ErrorCode.AUTH_FAILED, f"The stored credential that the header {name} names was deleted."
                )
            self.secret[name] = prefix + tokens[token_id].value
            if hosts := tokens[token_id].hosts:
                self._limited[name] = hosts

    def may_go_to(self, url: str) -> bool:
        return self._trusts(url) and self._refusing(url) is None

    def require_at(self, url: str) -> None:
        if name := self._refusing(url):
            origin = origin_of(url)
            raise TaskFailure(
                ErrorCode.CREDENTIAL_HOST_REFUSED,
                f"The stored credential in the header {name} may not be sent to "
                f"{origin and origin.authority}. Add that host to the credential's hosts.",
            )

    def _refusing(self, url: str) -> str | None:
        """The header whose stored credential is limited to other hosts."""
        for name, hosts in self._limited.items():
            origin = origin_of(url)
            if origin is None or not matches_host(origin, hosts):
                return name
        return None
