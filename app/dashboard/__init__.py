"""The web pages: the dashboard and the API reference."""

from fastapi import FastAPI

from app.dashboard import assets
from app.dashboard.routes import config_trial, new_task, overview, reference, sign_in, task, task_list


def install(app: FastAPI, simulator_url: str | None = None) -> None:
    """With a simulator, new tasks are aimed at it unless the user chooses the real provider."""
    app.state.simulator_url = simulator_url
    # sign_in comes last, as its final route matches every other path under /dashboard.
    for module in (assets, reference, overview, task_list, task, new_task, config_trial, sign_in):
        app.router.routes.extend(module.routes)
