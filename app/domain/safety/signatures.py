"""Everything that is signed: webhooks, links and read tokens."""

import base64
import hmac
import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass

_SECRET_PREFIX = "whsec_"
_SHORTEST_WEBHOOK_KEY = 16


def new_webhook_secret() -> str:
    return _SECRET_PREFIX + base64.b64encode(secrets.token_bytes(24)).decode()


def _webhook_key(secret: str) -> bytes:
    return base64.b64decode(secret.removeprefix(_SECRET_PREFIX).rstrip("=") + "==")


def is_webhook_secret(text: str) -> bool:
    match = re.fullmatch(rf"{_SECRET_PREFIX}([A-Za-z0-9+/]+)=*", text)
    return match is not None and len(match[1]) % 4 != 1 and len(_webhook_key(text)) >= _SHORTEST_WEBHOOK_KEY


def webhook_headers(team_secrets: Sequence[str], webhook_id: str, at: int, body: bytes) -> dict[str, str]:
    """Standard Webhooks and AsyncQueue signatures, one of each for every live secret."""
    standard = (
        hmac.digest(_webhook_key(secret), f"{webhook_id}.{at}.".encode() + body, "sha256")
        for secret in team_secrets
    )
    asyncqueue = (hmac.digest(secret.encode(), f"{at}.".encode() + body, "sha256") for secret in team_secrets)
    return {
        "webhook-id": webhook_id,
        "webhook-timestamp": str(at),
        "webhook-signature": " ".join(f"v1,{base64.b64encode(digest).decode()}" for digest in standard),
        "X-AsyncQueue-Signature": ",".join([f"t={at}", *(f"v1={digest.hex()}" for digest in asyncqueue)]),
    }


def same(expected: str, given: str) -> bool:
    return hmac.compare_digest(expected.encode(), given.encode(errors="replace"))


@dataclass(frozen=True, slots=True, repr=False)
class Signer:
    """Holds the installation's signing key, which outlasts rotations of SECRET_KEY so that links do too."""

    key: bytes

    def digest(self, purpose: str, message: bytes) -> bytes:
        return hmac.digest(self.key, purpose.encode() + b"\x00" + message, "sha256")

    def sign(self, purpose: str, message: str) -> str:
        return base64.urlsafe_b64encode(self.digest(purpose, message.encode(errors="replace"))[:24]).decode()

    def read_token(self, task_id: str) -> str:
        return f"rt_{self.sign('read', task_id)}"

    def file_signature(self, task_id: str, name: str) -> str:
        return self.sign("file", f"{task_id}/{name}")

    def file_url(self, base_url: str, task_id: str, name: str) -> str:
        return f"{base_url}/v1/files/{task_id}/{name}?signature={self.file_signature(task_id, name)}"
