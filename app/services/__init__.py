"""Everything that a route can use."""

from collections.abc import Callable

from starlette.requests import Request

from app.domain.limits import Limits
from app.domain.safety.addresses import AddressGuard
from app.domain.tasks.views import Views
from app.providers import Catalogue
from app.services.callers import Authenticator
from app.services.create import Creator
from app.services.read import TaskService
from app.services.watch import Watcher
from app.store.store import Store


class Services:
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


def services_of(request: Request) -> Services:
    services: Services = request.app.state.services
    return services
