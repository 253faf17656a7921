"""Keeps ANALYZE brief on the tables that grow.

While it runs, its snapshot keeps every dead row of the queue, so the queue's files grow with its duration.
It reads 300 pages for each unit of a table's highest statistics target, which is 100 by default.
"""

from alembic import op

revision = "0002"
down_revision = "0001"

_TARGET = 10
# The columns that queries filter, join or group by. The others get no statistics.
_PLANNED = {
    "tasks": """id team_id status created_at completed_at provider model idempotency_key provider_job_id
        error_code webhook_status webhook_attempts metadata_terms""",
    "work": "task_id track step pool rank ready due_at lease flow_id",
    "events": "task_id id",
    "blobs": "id task_id in_database size",
    "blob_chunks": "blob_id position",
}


def upgrade() -> None:
    for table, planned in _PLANNED.items():
        columns = op.get_bind().exec_driver_sql(f"SELECT * FROM pollrelay.{table} LIMIT 0").keys()
        changes = [
            f'ALTER "{column}" SET STATISTICS {_TARGET if column in planned.split() else 0}'
            for column in columns
        ]
        op.execute(f"ALTER TABLE pollrelay.{table} {', '.join(changes)}")
