"""Signing in and out, and paths that lead nowhere."""

import re

from starlette.responses import Response

from app.dashboard.page_requests import Visit, page
from app.domain.errors import NotFound, Unauthorized


def own_path(given: str, otherwise: str = "/dashboard") -> str:
    """Where a form asks to go next, if that is a page of the dashboard."""
    return given if re.fullmatch(r"/dashboard(/[\w-]+)*(\?[!-~]{0,4000})?", given, re.ASCII) else otherwise


async def home(visit: Visit) -> Response:
    return visit.go_to("/dashboard")


async def show_sign_in(visit: Visit) -> Response:
    return visit.show("sign_in.html", next=own_path(visit.query.get("next", "")))


async def sign_in(visit: Visit) -> Response:
    # Keys are pasted with whatever stood around them.
    given = visit.form.get("key", "").strip()
    bare = re.sub(r"^(bearer\s+|x-api-key:\s*|\w+_api_key=)", "", given, flags=re.IGNORECASE).strip("\"'")
    teams = visit.services.store.teams
    caller = await teams.caller(key=given) or await teams.caller(key=bare)
    if caller is None:
        raise Unauthorized(
            "unauthorized", "This API key is unknown or revoked. `pollrelay keys create` makes a new one."
        )
    visit.session.sign_in(caller)
    return visit.go_to(own_path(visit.form.get("next", "")))


async def sign_out(visit: Visit) -> Response:
    visit.session.sign_out()
    return visit.go_to("/dashboard/sign-in")


async def nowhere(visit: Visit) -> Response:
    raise NotFound("not_found", "There is no such page.")


routes = [
    page("/", home, public=True),
    page("/dashboard/sign-in", show_sign_in, public=True),
    page("/dashboard/sign-in", sign_in, "POST", public=True),
    page("/dashboard/sign-out", sign_out, "POST"),
    page("/dashboard/{rest:path}", nowhere),
]
