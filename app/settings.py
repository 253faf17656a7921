"""The operator's settings, from the environment and `.env`."""

import difflib
import io
import os
import re
from collections.abc import Mapping
from ipaddress import IPv4Network, IPv6Network, ip_network
from pathlib import Path
from typing import Annotated, Any, Literal

import platformdirs
from dotenv.parser import parse_stream
from pydantic import AfterValidator, BaseModel, BeforeValidator, ByteSize, ConfigDict, Field, ValidationError

from app.domain.lenient import problem_of
from app.domain.limits import Limits
from app.domain.signatures import is_webhook_secret, new_webhook_secret
from app.domain.text import clip, decode
from app.domain.urls import checked_url

PREFIX = "POLLRELAY_"
SHORTEST_SECRET_KEY = 32


class SettingError(Exception):
    """Its message is one line that names the setting, and never quotes a secret."""


def _networks(given: Any) -> Any:
    if not isinstance(given, str):
        return given
    networks = []
    for item in filter(None, re.split(r"[\s,;\[\]\"']+", given)):
        try:
            networks.append(ip_network(item, strict=False))
        except ValueError:
            raise ValueError(
                f"{clip(item, 60)!r} is not a network. Write CIDRs, as 10.0.0.0/8,::1."
            ) from None
    return networks


def split_secret_keys(given: Any) -> Any:
    keys = [key.strip() for key in given.split(",") if key.strip()] if isinstance(given, str) else given
    if not keys or any(len(key) < SHORTEST_SECRET_KEY for key in keys):
        raise ValueError(f"Each key needs {SHORTEST_SECRET_KEY} characters or more; commas separate keys.")
    return keys


def _api_key(key: str) -> str:
    if not re.fullmatch(r"[!-~]{1,1000}", key):
        raise ValueError("Use ASCII letters, digits and punctuation only, with no spaces.")
    return key


def _webhook_secret(secret: str) -> str:
    if not is_webhook_secret(secret):
        raise ValueError(f"It must be whsec_ and at least 16 bytes in base64, such as {new_webhook_secret()}")
    return secret


def _base_url(url: str) -> str:
    if re.search(r"[?#@]", checked_url(url)):
        raise ValueError("Give a plain URL, such as https://relay.example.com.")
    return url.rstrip("/")


_LOWER = BeforeValidator(lambda text: text.lower() if isinstance(text, str) else text)
Place = Annotated[Path, AfterValidator(lambda path: path.expanduser().absolute())]
BaseUrl = Annotated[str, AfterValidator(_base_url)]


class Settings(BaseModel):
    """Each field is the variable POLLRELAY_<NAME>."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, hide_input_in_errors=True)

    database_url: str | None = Field(None, repr=False)
    database_password_file: Place | None = None
    data_dir: Place = Field(default_factory=lambda: platformdirs.user_data_path("pollrelay", appauthor=False))
    api_key: Annotated[str, AfterValidator(_api_key)] | None = Field(None, repr=False)
    webhook_secret: Annotated[str, AfterValidator(_webhook_secret)] | None = Field(None, repr=False)
    secret_key: Annotated[list[str], BeforeValidator(split_secret_keys)] | None = Field(None, repr=False)
    secret_key_file: Place | None = None
    allow_networks: Annotated[list[IPv4Network | IPv6Network], BeforeValidator(_networks)] = []
    proxy_url: str | None = Field(None, repr=False)
    public_url: BaseUrl | None = None
    storage_url: str | None = Field(None, repr=False)
    providers_dir: Place | None = None
    retention_days: float = Field(30, gt=0, le=36_500)
    lease_seconds: float = Field(15, ge=1, le=3600)
    max_file_bytes: ByteSize = Field(ByteSize(2 * 1024**3), gt=0)
    max_files: int = Field(100, ge=1, le=10_000)
    max_response_bytes: ByteSize = Field(ByteSize(64 * 1024**2), gt=0, le=1024**3)
    max_unfinished_tasks: int = Field(1_000_000, ge=1, le=10**12)
    key_requests_per_second: float | None = Field(None, gt=0)
    log_level: Annotated[Literal["debug", "info", "warning", "error"], _LOWER] = "info"
    log_format: Annotated[Literal["auto", "json", "text"], _LOWER] = "auto"
    url: BaseUrl = "http://127.0.0.1:8000"

    @property
    def limits(self) -> Limits:
        return Limits(**{name: getattr(self, name) for name in Limits.__slots__})


def _read_env_file(file: Path) -> dict[str, str]:
    """The file may be an application's too, so only lines about our own settings are judged."""
    if not file.is_file():
        return {}
    try:
        text = decode(file.read_bytes(), "charset=cp1252", errors="replace")
    except OSError as error:
        raise SettingError(f"{file} cannot be read: {error.strerror}.") from None
    values = {}
    for line in parse_stream(io.StringIO(text, newline=None)):
        ours = re.match(rf"\s*(?:export\s+|set\s+)?({PREFIX}\w*)", line.original.string, re.IGNORECASE)
        if ours and (line.error or line.key is None or line.value is None):
            raise SettingError(f"{ours[1]} in {file}: Write it as NAME=value, and close any quotes.")
        if line.key and line.value is not None:
            values[line.key] = line.value
    return values


def _own(variables: Mapping[str, str]) -> dict[str, str]:
    found = {}
    for name, raw in variables.items():
        # Docker's env files and some hosts' forms keep the quotes.
        value = re.sub(r"^([\"'])(.*)\1$", r"\2", raw.strip()).strip()
        if name.upper().startswith(PREFIX) and value:
            found[name[len(PREFIX) :].lower()] = value
    return found


def load_settings(
    environment: Mapping[str, str] = os.environ, env_file: Path = Path(".env"), *, dev: bool = False
) -> Settings:
    """Raises SettingError."""
    given = _own(_read_env_file(env_file)) | _own(environment)
    # An application's own DATABASE_URL is often in its .env or a developer's shell, and is not meant for us.
    if not dev and (plain := environment.get("DATABASE_URL", "").strip()):
        given.setdefault("database_url", plain)
    for name in given.keys() - Settings.model_fields.keys():
        # Only near misses: platforms add variables of their own, such as POLLRELAY_SERVICE_HOST.
        if near := difflib.get_close_matches(name, Settings.model_fields, n=1, cutoff=0.85):
            raise SettingError(
                f"{PREFIX}{name.upper()} is not a setting. Did you mean {PREFIX}{near[0].upper()}?"
            )
    try:
        return Settings.model_validate(given)
    except ValidationError as error:
        field, message = problem_of(error.errors(include_url=False, include_input=False)[0])
        raise SettingError(f"{PREFIX}{field.partition('.')[0].upper()}: {message}") from None
