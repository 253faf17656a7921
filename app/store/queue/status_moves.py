"""Builds all the SQL that writes a task's status, from the table of moves in `app.domain.statuses`.

A task whose status a move does not start from keeps that status, and the statement goes on with its other
tasks. In every fragment, `t` is the task's row.
"""

from collections.abc import Mapping

from app.domain.statuses import FINAL, STEP_MOVES, Move, WebhookStatus
from app.store.queue.fragments import queue_webhooks

# What a task gets along with a final status. `queue_webhooks` then queues the delivery.
_ENDING = {
    "completed_at": "pollrelay.clock()",
    "webhook_id": "gen_random_uuid()",
    "webhook_status": f"CASE WHEN t.webhook_origin IS NOT NULL THEN '{WebhookStatus.PENDING}' END",
}
FINAL_STATUSES = ", ".join(f"'{status}'" for status in sorted(FINAL))
_RETURNING = "RETURNING id, team_id, webhook_origin, status, error"


def starting_status(move: Move) -> str:
    """The status to insert a new task with."""
    if move.sources:
        raise ValueError(f"No task starts with {move}.")
    return f"'{move.target}'"


def allows(move: Move) -> str:
    """The condition that the task can make this move."""
    sources = ", ".join(f"'{status}'" for status in move.sources)
    # Appending '' keeps the planner off the index by status, so that it finds the task by its id.
    return f"t.status || '' IN ({sources})"


def move_tasks(move: Move, where: str, also_set: str = "") -> str:
    """WITH clauses that make the move for the tasks that match. `moved` has those that made it."""
    ends = move.target in FINAL
    columns = {"status": f"'{move.target}'"} | (_ENDING if ends else {})
    assignments = [f"{name} = {value}" for name, value in columns.items()]
    moved = f"""moved AS (
        UPDATE pollrelay.tasks AS t SET {", ".join(filter(None, [*assignments, also_set]))}
        WHERE {where} AND {allows(move)} {_RETURNING})"""
    return f"{moved}, webhooks AS ({queue_webhooks('moved')})" if ends else moved


def allows_step(wanted: str, ending_only: bool = False) -> str:
    """The condition that a step can give the task the status in the SQL expression `wanted`."""
    moves = [move for move in STEP_MOVES if move.target in FINAL or not ending_only]
    pairs = ", ".join(f"'{source} {move.target}'" for move in moves for source in move.sources)
    return f"t.status || ' ' || ({wanted}) IN ({pairs})"


def apply_step_changes(changes: str, types: Mapping[str, str], where: str) -> str:
    """WITH clauses that store what steps changed in their tasks, each of which may make a different move.

    `changes` is SQL for the task's changes as a JSON object, and `types` has the SQL type of each column
    that it can name. If a move is refused, the other columns are stored all the same, as they may hold a
    job id or a result. `refused` has those tasks.
    """
    columns = {name: f"coalesce(new.{name}, t.{name})" for name in types}
    columns["status"] = f"CASE WHEN {allows_step('new.status')} THEN new.status ELSE t.status END"
    ends = allows_step("new.status", ending_only=True)
    for name, value in _ENDING.items():
        columns[name] = f"CASE WHEN {ends} THEN {value} ELSE {columns.get(name, f't.{name}')} END"
    record = ", ".join(f"{name} {type_}" for name, type_ in types.items())
    return f"""changed AS (
        UPDATE pollrelay.tasks AS t
        SET ({", ".join(columns)}) = (
            SELECT {", ".join(columns.values())} FROM jsonb_to_record({changes}) AS new({record}))
        WHERE {where}
        {_RETURNING}, {changes} ->> 'status' AS wanted
    ), ended AS (
        SELECT * FROM changed WHERE status = wanted AND status IN ({FINAL_STATUSES})
    ), refused AS (
        SELECT id FROM changed WHERE status <> wanted
    ), webhooks AS ({queue_webhooks("ended")})"""
