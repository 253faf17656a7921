"""How long the dispatcher and the committer pause between statements."""

import asyncio

_SHORTEST_PAUSE = 0.004
_LONGEST_PAUSE = 0.05
_PAUSE_PER_ROW = 0.004


async def pause_after(rows: int) -> None:
    """A statement costs as much as dozens of rows, so a busy node waits for more; a quiet one does not."""
    await asyncio.sleep(min(_LONGEST_PAUSE, max(_SHORTEST_PAUSE, rows * _PAUSE_PER_ROW)))
