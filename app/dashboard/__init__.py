"""The web page."""

from fastapi import FastAPI


def install(app: FastAPI) -> None:
    """Adds /dashboard and /docs."""
