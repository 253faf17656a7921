"""SQL that more than one statement needs."""

QUEUED_AT = "greatest(created_at, delay_until)"
"""When a task began to wait for its submit."""


def queue_webhooks(source: str) -> str:
    """Queues a delivery for each row of `source`, which has a task's id, team_id and webhook_origin."""
    return f"""
        INSERT INTO pollrelay.work (task_id, track, step, ready, due_at, flow_id, origin, team_id)
        SELECT id, 'webhook', 'deliver', true, pollrelay.clock(),
            hashtextextended(webhook_origin, team_id), webhook_origin, team_id
        FROM {source} WHERE webhook_origin IS NOT NULL
        ON CONFLICT (task_id, track) DO UPDATE
        SET ready = true, due_at = excluded.due_at, lease = NULL, memory = NULL
    """
