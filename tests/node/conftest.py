import pytest
from structlog.testing import CapturingLogger

from app.engine import committer, engine, held_leases, runner
from app.store.postgres import database
from tests.support.database_proxy import DatabaseProxy


@pytest.fixture
async def proxy(database_url):
    async with DatabaseProxy(database_url) as proxy:
        yield proxy


@pytest.fixture
def said(monkeypatch):
    """`said("unavailable")` gives the fields of each such line that the nodes in this process have logged."""
    logger = CapturingLogger()
    for module in (database, committer, held_leases, engine, runner):
        monkeypatch.setattr(module, "log", logger)
    return lambda words: [call.kwargs for call in logger.calls if words in call.args[0]]
