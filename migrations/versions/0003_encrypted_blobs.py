"""Lets a blob be encrypted, for the exact bytes of a result that holds a credential."""

from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.execute("ALTER TABLE pollrelay.blobs ADD COLUMN key BYTEA, ALTER key SET STATISTICS 0")
