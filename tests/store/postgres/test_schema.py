import uuid
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest
from psycopg.conninfo import make_conninfo
from sqlalchemy import text

from app.store.postgres.conninfo import connection_parameters
from app.store.postgres.schema import SchemaError, blocking_engine, migrate
from app.store.postgres.tables import metadata
from tests.support.relay import environment, relay_in_loop
from tests.support.requests import fal_task

# As Postgres itself words them, so that predicates and generated columns are compared too.
_DEFINITIONS = """
    WITH ours AS (
        SELECT oid, relname FROM pg_class
        WHERE relnamespace = 'pollrelay'::regnamespace AND relkind = 'r' AND relname <> 'alembic_version')
    SELECT concat_ws(' ', relname, attname, format_type(atttypid, atttypmod), attnotnull, attidentity,
        attgenerated, attcollation, pg_get_expr(adbin, adrelid))
    FROM ours JOIN pg_attribute ON attrelid = ours.oid AND attnum > 0 AND NOT attisdropped
    LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
    UNION SELECT pg_get_indexdef(indexrelid) FROM ours JOIN pg_index ON indrelid = ours.oid
    UNION SELECT concat_ws(' ', relname, pg_get_constraintdef(c.oid))
    FROM ours JOIN pg_constraint AS c ON conrelid = ours.oid
"""


def sql(url, statement):
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(statement)
        return {row[0] for row in cursor} if cursor.description else None


@pytest.fixture
def empty_url(databases):
    url = databases.create("template0")
    yield url
    databases.drop(url)


@pytest.fixture
def role(empty_url):
    """The name and URL of a role with no rights of its own."""
    name = f"role_{uuid.uuid4().hex}"
    sql(empty_url, f"CREATE ROLE {name} LOGIN PASSWORD 'p@ss/word'")
    return name, make_conninfo(empty_url, user=name, password="p@ss/word")


def test_the_migrations_build_exactly_what_the_models_declare(database_url, empty_url):
    with blocking_engine(connection_parameters(empty_url)).begin() as connection:
        connection.execute(text("CREATE SCHEMA pollrelay"))
        connection.execute(text("CREATE FUNCTION pollrelay.clock() RETURNS timestamptz RETURN now()"))
        metadata.create_all(connection)
    declared = sql(empty_url, _DEFINITIONS)

    assert sql(database_url, _DEFINITIONS) == declared
    assert any("INDEX" in line and "WHERE" in line for line in declared)


def test_analysis_of_a_table_that_grows_is_brief_and_covers_its_indexes(database_url):
    columns = """
        SELECT relname || '.' || attname FROM pg_class JOIN pg_attribute ON attrelid = pg_class.oid
        WHERE relnamespace = 'pollrelay'::regnamespace AND attnum > 0 AND NOT attisdropped
            AND relname IN ('tasks', 'work', 'events', 'blobs', 'blob_chunks')
    """
    is_indexed = "EXISTS (SELECT FROM pg_index WHERE indrelid = attrelid AND attnum = ANY(indkey))"

    assert sql(database_url, f"{columns} AND coalesce(attstattarget, -1) NOT BETWEEN 0 AND 10") == set()
    assert sql(database_url, f"{columns} AND attstattarget = 0 AND {is_indexed}") == set()
    assert "tasks.result" in sql(database_url, f"{columns} AND attstattarget = 0")


def test_nodes_can_migrate_at_the_same_moment_whatever_the_default_isolation(empty_url):
    name = connection_parameters(empty_url)["dbname"]
    sql(empty_url, f"ALTER DATABASE {name} SET default_transaction_isolation = 'serializable'")
    sql(empty_url, f"ALTER DATABASE {name} SET lock_timeout = '1ms'")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(migrate, [connection_parameters(empty_url)] * 4))
    assert len(sql(empty_url, "SELECT version_num FROM pollrelay.alembic_version")) == 1


def test_keeps_to_its_own_schema_beside_an_application(empty_url):
    sql(empty_url, "CREATE TABLE alembic_version AS SELECT 'theirs' AS version_num; CREATE TABLE tasks ()")
    migrate(connection_parameters(empty_url))

    elsewhere = """
        SELECT name FROM (
            SELECT oid, relname AS name, relnamespace AS place FROM pg_class
            UNION SELECT oid, proname, pronamespace FROM pg_proc) AS made
        WHERE oid >= 16384 AND place::regnamespace::text NOT IN ('pollrelay', 'pg_toast')
    """
    assert sql(empty_url, elsewhere) == {"alembic_version", "tasks"}
    assert sql(empty_url, "SELECT * FROM public.alembic_version") == {"theirs"}


def test_refuses_a_database_from_a_newer_release(database_url):
    sql(database_url, "UPDATE pollrelay.alembic_version SET version_num = '9999'")
    with pytest.raises(SchemaError, match=r"newer pollrelay \(schema 9999\)\. Upgrade"):
        migrate(connection_parameters(database_url))


def test_refuses_a_database_that_is_not_utf8(databases):
    url = databases.create("template0 ENCODING 'LATIN1'")
    with pytest.raises(SchemaError, match=r"is LATIN1\. Create it with ENCODING 'UTF8'"):
        migrate(connection_parameters(url))
    databases.drop(url)


def test_says_which_right_a_role_lacks(role):
    with pytest.raises(SchemaError, match=r"permission denied[^\n]* owner of the schema pollrelay\.$"):
        migrate(connection_parameters(role[1]))


@pytest.mark.parametrize(
    "grant", ["GRANT CREATE ON DATABASE {database} TO {role}", "CREATE SCHEMA pollrelay AUTHORIZATION {role}"]
)
async def test_an_ordinary_role_migrates_and_runs_tasks(empty_url, role, grant, sim, tmp_path):
    name, url = role
    sql(empty_url, grant.format(database=connection_parameters(url)["dbname"], role=name))
    migrate(connection_parameters(url))

    async with relay_in_loop(environment(url, tmp_path)) as relay:
        task = await relay.run(fal_task(sim, {"polls": 1}, pollConfig={"interval": 1}), skip=False)
    assert task["status"] == "completed"
