"""What every page goes through: the session, the form's token, security headers, and errors as pages."""

from collections.abc import Awaitable, Callable
from typing import Any
from urllib.parse import parse_qsl, urlencode

import structlog
from starlette.datastructures import ImmutableMultiDict
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, RedirectResponse, Response
from starlette.routing import Route

from app.dashboard.rendering import render
from app.dashboard.sessions import Session
from app.domain.errors import InvalidInput, Refusal, TooLarge, Unauthorized
from app.domain.formats.text import storable
from app.services import services_of
from app.store.files.storage import StorageError
from app.store.postgres.database import DatabaseUnavailable
from app.store.secrets.sealing import UnknownKey
from app.web.requests import read_bytes
from app.web.responses import status_code_of

log = structlog.get_logger()

MAX_FORM_BYTES = 2 * 1024 * 1024
_MAX_FORM_FIELDS = 200
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; media-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


class Visit:
    def __init__(self, request: Request) -> None:
        self.request = request
        self.services = services_of(request)
        self.session = Session(request)
        self.query = ImmutableMultiDict([(n, storable(v)) for n, v in request.query_params.multi_items()])
        self.form: ImmutableMultiDict[str, str] = ImmutableMultiDict()
        self.is_from_script = request.headers.get("x-requested-with") == "fetch"

    @property
    def team_id(self) -> int:
        assert self.session.caller
        return self.session.caller.team_id

    @property
    def simulator_url(self) -> str | None:
        url: str | None = self.request.app.state.simulator_url
        return url

    def show(self, template: str, status_code: int = 200, /, **context: Any) -> Response:
        shared = {
            "caller": self.session.caller,
            "form_token": self.session.form_token(),
            "notice": None if self.is_from_script else self.session.take_notice(),
            "query": self.query,
        }
        return HTMLResponse(render(template, shared | context), status_code)

    def go_to(self, path: str, notice: str | None = None) -> Response:
        if notice:
            self.session.leave_notice(notice)
        # A script would follow a redirect itself, and the page would be made twice.
        return RedirectResponse(path, 204 if self.is_from_script else 303)

    def idempotency_key(self) -> str:
        """The same for a form that is sent twice, so that a double click cannot buy two jobs."""
        content = urlencode([("path", self.request.url.path), *self.form.multi_items()])
        return f"dashboard-{self.services.store.signer.sign('form content', content)[:20]}"

    async def read_form(self) -> None:
        try:
            data = await read_bytes(self.request, MAX_FORM_BYTES)
            pairs = parse_qsl(data.decode(errors="replace"), max_num_fields=_MAX_FORM_FIELDS)
        except (TooLarge, ValueError):
            message = "The form is over its limit of 2 MiB or 200 fields. Send large requests to the API."
            raise TooLarge("form_too_large", message) from None
        self.form = ImmutableMultiDict([(name, storable(value)) for name, value in pairs])
        self.session.check_form_token(self.form.get("csrf", ""))


Handler = Callable[[Visit], Awaitable[Response]]


def page(path: str, handler: Handler, method: str = "GET", *, public: bool = False) -> Route:
    """A POST reaches its handler only with the form's token, and nothing but a public page without a key."""

    async def endpoint(request: Request) -> Response:
        visit = Visit(request)
        try:
            if not public:
                await visit.session.require_caller()
            if method == "POST":
                await visit.read_form()
            response = await handler(visit)
        except Exception as error:
            response = _explain(visit, error)
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)  # A download keeps its own sandbox.
        visit.session.save(response)
        return response

    return Route(path, endpoint, methods=[method], name=handler.__name__, include_in_schema=False)


def _explain(visit: Visit, error: Exception) -> Response:
    request, problems = visit.request, []
    if isinstance(error, Unauthorized) and request.method != "POST":
        wanted = request.url.path + (f"?{request.url.query}" if request.url.query else "")
        suffix = "" if wanted == "/dashboard" else f"?{urlencode({'next': wanted})}"
        return visit.go_to(f"/dashboard/sign-in{suffix}")
    if isinstance(error, Refusal):
        status_code, message = status_code_of(error), error.message
        problems = error.problems if isinstance(error, InvalidInput) else []
    elif isinstance(error, DatabaseUnavailable):
        status_code, message = 503, "The relay cannot reach its database. Accepted tasks are safe; try again."
    elif isinstance(error, UnknownKey | StorageError):
        status_code, message = 503, str(error)
    elif isinstance(error, ClientDisconnect):
        status_code, message = 400, "The request was cut short."
    else:
        log.error("A dashboard page failed.", path=request.url.path, exc_info=error)
        status_code, message = 500, "The relay met a fault of its own. Its log has details."
    response = visit.show("error.html", status_code, status=status_code, message=message, problems=problems)
    if status_code == 503:
        response.headers["Retry-After"] = "2"
    return response
