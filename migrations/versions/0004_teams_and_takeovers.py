"""Lets the queue share capacity between teams, count takeovers, and time a key's run of 429s."""

from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    # The defaults serve nodes of the release before, which go on writing during a rolling upgrade.
    op.execute("""
        ALTER TABLE pollrelay.work
            ADD COLUMN team_id INTEGER DEFAULT 0 NOT NULL, ALTER team_id SET STATISTICS 0,
            ADD COLUMN takeovers INTEGER DEFAULT 0 NOT NULL, ALTER takeovers SET STATISTICS 0
    """)
    op.execute("UPDATE pollrelay.work SET team_id = t.team_id FROM pollrelay.tasks AS t WHERE t.id = task_id")
    op.execute("""
        ALTER TABLE pollrelay.flows
            ADD COLUMN throttled_since TIMESTAMP WITH TIME ZONE, ADD COLUMN throttled_reason TEXT
    """)
