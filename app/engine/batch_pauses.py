"""How long the dispatcher and the committer rest between statements."""

import asyncio

_SHORTEST_REST = 0.004
_LONGEST_REST = 0.05
_REST_PER_ROW = 0.004


async def pause_after(rows: int) -> None:
    """A statement costs as much as dozens of rows, so a busy node waits for more; a quiet one does not."""
    await asyncio.sleep(min(_LONGEST_REST, max(_SHORTEST_REST, rows * _REST_PER_ROW)))
