"""A private Postgres that starts and stops with the processes that use it."""

from app.store.embedded.errors import EmbeddedError
from app.store.embedded.install import binaries
from app.store.embedded.runner import Runner
from app.store.embedded.server import EmbeddedPostgres

__all__ = ["EmbeddedError", "EmbeddedPostgres", "Runner", "binaries"]
