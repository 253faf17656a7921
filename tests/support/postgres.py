"""Scratch databases, cloned from a migrated template whose clock a test can move."""

import os
import uuid
from pathlib import Path

import psycopg
from psycopg.conninfo import make_conninfo

from app.store.postgres.conninfo import connection_parameters
from app.store.postgres.schema import migrate
from tests.support.status_moves import install_move_check

# The bin folder of a Postgres 18 to test on, in place of the bundled one.
INSTALLED_BUILD = Path(named).absolute() if (named := os.environ.get("TEST_POSTGRES_BIN_DIR")) else None

_MOVABLE_CLOCK = """
    CREATE TABLE public.clock_offset AS SELECT interval '0' AS ahead;
    CREATE OR REPLACE FUNCTION pollrelay.clock() RETURNS timestamptz LANGUAGE sql STABLE
    AS 'SELECT now() + ahead FROM public.clock_offset'
"""


def install_clock(url, now=None):
    """`now` is a Unix time to set it to."""
    with psycopg.connect(url) as connection:
        connection.execute(_MOVABLE_CLOCK)
        if now:
            connection.execute("UPDATE public.clock_offset SET ahead = to_timestamp(%s) - now()", [now])


class Databases:
    def __init__(self, server_url):
        self._server_url = server_url
        self._run("CREATE DATABASE migrated")
        migrate(connection_parameters(self._url("migrated")))
        install_clock(self._url("migrated"))
        install_move_check(self._url("migrated"))

    def _url(self, name):
        return make_conninfo(self._server_url, dbname=name)

    def _run(self, statement):
        with psycopg.connect(self._server_url, autocommit=True) as connection:
            connection.execute(statement)

    def create(self, template="migrated"):
        """Returns its URL. `template0` gives an empty one."""
        name = f"test_{uuid.uuid4().hex}"
        # Without fsync, copying the files takes half the time of the default strategy.
        self._run(f"CREATE DATABASE {name} TEMPLATE {template} STRATEGY file_copy")
        return self._url(name)

    def drop(self, url):
        self._run(f"DROP DATABASE {connection_parameters(url)['dbname']} WITH (FORCE)")
