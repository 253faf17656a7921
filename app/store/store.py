"""Every part of the store, on one database and one file storage."""

from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import aclosing, asynccontextmanager
from typing import Any

from app.capacity import MemoryBudget, Spools, Subprocesses
from app.domain.limits import DEFAULT_MEMORY_BUDGET
from app.domain.safety.signatures import Signer
from app.store.files.blobs import Blobs
from app.store.files.storage import ObjectStore
from app.store.postgres.database import Database
from app.store.queue.clock import Alarm, Clock
from app.store.queue.leases import Queue
from app.store.queue.outcomes import Outcomes
from app.store.queue.wakeups import Hints
from app.store.secrets import installation
from app.store.secrets.sealing import Sealer
from app.store.secrets.stored_credentials import Tokens
from app.store.secrets.teams import Teams
from app.store.tasks.control import Controls
from app.store.tasks.erase import Erasure
from app.store.tasks.insert import Intake
from app.store.tasks.read import Tasks
from app.store.tasks.request_bodies import Bodies
from app.store.tasks.stats import Stats


class Store:
    def __init__(
        self, database: Database, sealer: Sealer, signer: Signer, objects: ObjectStore, memory_budget: int
    ) -> None:
        self.budget = MemoryBudget(memory_budget)
        self.spools = Spools()
        self.subprocesses = Subprocesses()
        self.database = database
        self.sealer = sealer
        self.signer = signer
        self.objects = objects
        self.clock = Clock()
        self.alarm = Alarm(self.clock)
        self.hints = Hints(database, self.alarm)
        self.teams = Teams(database, sealer)
        self.tokens = Tokens(database, sealer)
        self.intake = Intake(database, sealer, self.hints)
        self.tasks = Tasks(database, sealer)
        self.bodies = Bodies(database, sealer)
        self.controls = Controls(database, sealer, self.hints)
        self.queue = Queue(database, sealer, self.clock)
        self.outcomes = Outcomes(database, sealer)
        self.blobs = Blobs(database, objects, sealer)
        self.erasure = Erasure(database, objects)
        self.stats = Stats(database)


@asynccontextmanager
async def open_store(
    parameters: Mapping[str, Any],
    secret_keys: Sequence[str],
    storage_url: str,
    memory_budget: int = DEFAULT_MEMORY_BUDGET,
) -> AsyncIterator[Store]:
    """The schema must be up to date. Raises WrongKey."""
    database, sealer = Database(parameters), Sealer(secret_keys)
    try:
        signer = await installation.join(database, sealer)
        store = Store(database, sealer, signer, ObjectStore(storage_url), memory_budget)
        async with aclosing(store.subprocesses):
            yield store
    finally:
        await database.close()
