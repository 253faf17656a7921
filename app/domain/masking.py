"""Keeps the caller's secrets out of everything that is shown, logged or stored in the clear."""

import base64
import copy
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any
from urllib.parse import quote, unquote

from app.domain import jsontext
from app.domain.headers import is_harmless, names_a_credential

MASK = "***"
# Shorter values would match ordinary words and numbers.
_SHORTEST_SECRET = 6

_USERINFO = re.compile(r"(?<=://)[^/?#\s]*(?=@)")
_QUERY_PARAMETER = re.compile(r"(?<=[?&])([^=&#?]{1,100})=([^&#]+)")


def mask_headers(headers: Mapping[str, str]) -> dict[str, str]:
    return {name: value if is_harmless(name) else MASK for name, value in headers.items()}


def _is_secret_parameter(match: re.Match[str]) -> bool:
    is_template_variable = match[2].startswith("{") and match[2].endswith("}")
    return names_a_credential(match[1]) and not is_template_variable


def mask_url(url: str) -> str:
    if "@" in url:
        url = _USERINFO.sub(MASK, url, count=1)
    if "?" in url:
        url = _QUERY_PARAMETER.sub(lambda m: f"{m[1]}={MASK}" if _is_secret_parameter(m) else m[0], url)
    return url


def url_credentials(url: str) -> Iterator[str]:
    if "@" in url and (userinfo := _USERINFO.search(url)):
        user, _, password = unquote(userinfo[0]).partition(":")
        yield password or user
        yield base64.b64encode(f"{user}:{password}".encode()).decode()
    if "?" in url:
        yield from (unquote(m[2]) for m in _QUERY_PARAMETER.finditer(url) if _is_secret_parameter(m))


@lru_cache(maxsize=1024)
def _spellings(secret: str) -> frozenset[str]:
    """The forms in which a provider may echo a value: without its scheme word, decoded, escaped."""
    scheme, _, rest = secret.partition(" ")
    cores = {rest.strip()} if scheme.isalpha() and len(rest) >= _SHORTEST_SECRET else {secret}
    if scheme.lower() == "basic":
        try:
            cores.add(base64.b64decode(rest, validate=True).decode())
        except ValueError:
            cores.add(secret)
    # "id:secret" pairs and cookies are echoed in parts.
    cores |= {part for core in cores for part in re.split(r"[:;=,\s\"]+", core)[1:] if len(part) >= 12}
    escaped = {json.dumps(core)[1:-1] for core in cores}
    forms = cores | escaped | {form.replace("/", "\\/") for form in escaped}
    forms |= {quote(core, safe="") for core in cores}
    return frozenset(form for form in forms if len(form) >= _SHORTEST_SECRET)


class Masker:
    """Finds the caller's secrets in what a provider or receiver sent back."""

    def __init__(
        self, headers: Iterable[tuple[str, str]], urls: Iterable[str], keys: Iterable[str] = ()
    ) -> None:
        self._credentials = {*keys, *(value for url in urls for value in url_credentials(url))}
        self._other_values: set[str] = set()
        self._always_masked: set[str] = set()
        for name, value in headers:
            if names_a_credential(name):
                self._credentials.add(value)
            elif not is_harmless(name) and len(value) >= _SHORTEST_SECRET:
                self._other_values.add(value)

    def output(self, text: str) -> str:
        """Masks credentials only: another header's value, such as a model's name, may belong in a result."""
        forms = {form for secret in self._credentials for form in _spellings(secret)}
        return _replace(text, forms | self._always_masked)

    def json(self, value: Any) -> str:
        """Stays JSON even where a credential is all digits and matches a number."""
        text = jsontext.dump(value).decode()
        masked = self.output(text)
        return masked if masked == text or jsontext.parse_tolerantly(masked) is not None else "{}"

    def error(self, text: str) -> str:
        return _replace(self.output(text), self._other_values)

    def for_errors(self) -> "Masker":
        """One whose `output` masks the other headers' values too, as a key can go under any name."""
        masker = copy.copy(self)
        masker._always_masked = self._other_values
        return masker


def _replace(text: str, forms: set[str]) -> str:
    for form in sorted((form for form in forms if form in text), key=len, reverse=True):
        text = text.replace(form, MASK)
    return text
