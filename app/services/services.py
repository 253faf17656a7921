"""Everything that a route can use."""

from collections.abc import Callable

from starlette.requests import Request

from app.api.auth import Authenticator
from app.api.creating import Creator
from app.api.service import TaskService
from app.api.watcher import Watcher
from app.domain.addresses import AddressGuard
from app.domain.limits import Limits
from app.domain.views import Views
from app.providers import Catalogue
from app.store.store import Store


class Backend:
    def __init__(
        self,
        store: Store,
        views: Views,
        catalogue: Catalogue,
        guard: AddressGuard,
        limits: Limits,
        dispatcher_works: Callable[[], bool],
    ) -> None:
        self.store = store
        self.views = views
        self.catalogue = catalogue
        self.dispatcher_works = dispatcher_works
        self.auth = Authenticator(store.teams, limits.key_requests_per_second)
        self.creator = Creator(store, catalogue, guard, limits.max_unfinished_tasks)
        self.tasks = TaskService(store, guard)
        self.watcher = Watcher(store.tasks)


def backend_of(request: Request) -> Backend:
    backend: Backend = request.app.state.backend
    return backend
