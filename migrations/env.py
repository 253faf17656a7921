"""Runs on the connection that `app.store.postgres.schema` passes in, inside its transaction and lock."""

from alembic import context

from app.store.postgres.tables import SCHEMA, metadata

context.configure(
    connection=context.config.attributes["connection"], target_metadata=metadata, version_table_schema=SCHEMA
)
with context.begin_transaction():
    context.run_migrations()
