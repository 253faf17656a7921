"""SQL that more than one statement needs."""


def queue_webhooks(source: str) -> str:
    """Queues a delivery for each row of `source`, which has a task's id, team_id and webhook_origin."""
    return f"""
        INSERT INTO pollrelay.work (task_id, track, step, ready, due_at, flow_id, origin)
        SELECT id, 'webhook', 'deliver', true, pollrelay.clock(),
            hashtextextended(webhook_origin, team_id), webhook_origin
        FROM {source} WHERE webhook_origin IS NOT NULL
        ON CONFLICT (task_id, track) DO UPDATE
        SET ready = true, due_at = excluded.due_at, lease = NULL, memory = NULL
    """
