"""Tables and progress bars in which other people's text stays text."""

import re
import sys
from collections.abc import Mapping, Sequence
from types import TracebackType
from typing import Any, Self, TextIO

from rich.cells import cell_len
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn
from rich.table import Column, Table
from rich.text import Text

from app.cli.errors import printable
from app.domain.statuses import FINAL

_COLOURS = {"completed": "green", "failed": "red", "timeout": "yellow", "cancelled": "magenta"}


def _console(stream: TextIO) -> Console:
    return Console(file=stream, markup=False, emoji=False, highlight=False)


def _cell(value: object) -> str:
    return "-" if value is None or value == "" else printable(str(value))


def _styled(cell: str) -> Text:
    return Text(cell, style=_COLOURS.get(cell, ""))


def print_table(headings: Sequence[str] | None, rows: Sequence[Sequence[object]]) -> None:
    """The first column is never cut. Outside a terminal nothing is, and each row is one line."""
    cells = [[_cell(value) for value in row] for row in rows]
    if sys.stdout.isatty():
        table = Table(box=None, pad_edge=False, show_header=headings is not None)
        for place, heading in enumerate(headings or ("", "")):
            style = "bold" if not headings and not place else ""
            table.add_column(heading, no_wrap=not place, overflow="fold", style=style)
        for row in cells:
            table.add_row(*map(_styled, row))
        _console(sys.stdout).print(table)
        return
    lines = [list(headings), *cells] if headings else cells
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        padded = (cell + " " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True))
        print("  ".join(padded).rstrip())


def print_json(text: str) -> None:
    """JSON lets DEL, the C1 controls and direction marks stand bare, and a terminal would obey them."""
    bare = "[\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]"
    sys.stdout.flush()
    sys.stdout.buffer.write(re.sub(bare, lambda found: f"\\u{ord(found[0]):04x}", text).encode() + b"\n")


def state_of(task: Mapping[str, Any]) -> str:
    """Such as "polling 40%", or "pending (maxInFlight)"."""
    status = str(task["status"])
    if status in FINAL:
        return status
    progress = "" if task.get("progress") is None else f" {task['progress']}%"
    return status + progress + (f" ({task['waitingFor']})" if task.get("waitingFor") else "")


class Bars:
    """A live bar for each task on a terminal; anywhere else, a line for each change."""

    def __init__(self, stream: TextIO, quiet: bool = False) -> None:
        self._stream, self._quiet = stream, quiet
        self._bars: dict[str, TaskID] = {}
        self._said: dict[str, str] = {}
        console = _console(stream)
        self._is_live = stream.isatty() and console.is_interactive
        self._progress = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(bar_width=24),
            TimeElapsedColumn(),
            TextColumn("{task.fields[state]}", markup=False, table_column=Column(overflow="fold")),
            console=console,
            redirect_stdout=False,
        )

    def __enter__(self) -> Self:
        if self._is_live:
            self._progress.start()
        return self

    def __exit__(self, *_: type[BaseException] | BaseException | TracebackType | None) -> None:
        if self._is_live:
            self._progress.stop()

    def show(self, label: str, task: Mapping[str, Any], note: str = "") -> None:
        label, state = printable(label), printable(state_of(task) + (note and f", {note}"))
        if self._said.get(label) == state:
            return
        self._said[label] = state
        if not self._is_live:
            if not self._quiet:
                print(f"{label}  {state}", file=self._stream, flush=True)
            return
        if label not in self._bars:
            self._bars[label] = self._progress.add_task(label, total=None, state=state)
        # Without a total the bar pulses, as most providers report no progress.
        done = 100 if task["status"] in FINAL else task.get("progress")
        total = 100 if isinstance(done, int) else None
        self._progress.update(self._bars[label], total=total, completed=total and done, state=state)
