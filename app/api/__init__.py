"""The HTTP API."""

from app.api.application import create_app
from app.services.services import Backend, backend_of

__all__ = ["Backend", "backend_of", "create_app"]
