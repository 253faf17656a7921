"""Adds what decides when a job is polled (learnt durations, callbacks, status lists), and signals."""

from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.execute("""
        ALTER TABLE pollrelay.work
            ADD COLUMN wakes INTEGER DEFAULT 0 NOT NULL, ALTER wakes SET STATISTICS 0,
            ADD COLUMN called_back_at TIMESTAMP WITH TIME ZONE, ALTER called_back_at SET STATISTICS 0,
            ADD COLUMN list_key BIGINT, ALTER list_key SET STATISTICS 10
    """)
    op.execute("CREATE INDEX work_listed ON pollrelay.work (list_key, task_id) WHERE list_key IS NOT NULL")
    op.execute("CREATE UNIQUE INDEX work_one_list ON pollrelay.work (list_key) WHERE track = 'list'")
    op.execute("DROP INDEX pollrelay.work_open")
    op.execute("""
        CREATE INDEX work_open ON pollrelay.work (flow_id)
        WHERE ((pool = 'poll' AND step <> 'list') OR (step = 'submit' AND lease IS NOT NULL))
    """)
    op.execute("""
        ALTER TABLE pollrelay.tasks
            ADD COLUMN expected_at TIMESTAMP WITH TIME ZONE, ALTER expected_at SET STATISTICS 0,
            ADD COLUMN signal BYTEA, ALTER signal SET STATISTICS 0,
            ADD COLUMN signal_spent BOOLEAN, ALTER signal_spent SET STATISTICS 0
    """)
    op.execute("""
        CREATE TABLE pollrelay.job_durations (
            team_id INTEGER NOT NULL,
            timing_key BIGINT NOT NULL,
            learnt TEXT NOT NULL,
            used_at TIMESTAMP WITH TIME ZONE DEFAULT pollrelay.clock() NOT NULL,
            PRIMARY KEY (team_id, timing_key)
        )
    """)
