"""The web page."""

from fastapi import FastAPI


def install(app: FastAPI, simulator_url: str | None = None) -> None:
    """Adds /dashboard and /docs."""
