"""Reads server-sent events."""


class EventReader:
    """Works on bytes, as httpx's own lines also end at U+2028, which a prompt may hold."""

    def __init__(self) -> None:
        self._line = bytearray()
        self._data: list[bytes] = []

    def feed(self, chunk: bytes) -> list[bytes]:
        """The data of each event that this chunk completes."""
        events = []
        *endings, rest = chunk.split(b"\n")
        for ending in endings:
            line = bytes(self._line + ending).removesuffix(b"\r")
            self._line.clear()
            if line.startswith(b"data:"):
                self._data.append(line.removeprefix(b"data:"))
            elif not line and self._data:
                events.append(b"\n".join(self._data))
                self._data.clear()
        self._line += rest
        return events
