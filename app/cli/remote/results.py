"""Writes a result's bytes to a file, a pipe or a terminal."""

import sys
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from app.cli.errors import fail, printable
from app.domain.formats import media_types
from app.domain.formats.text import decode

_MOST_SHOWN_BYTES = 1024 * 1024
_CURE = "Save it with --output FILE, or pipe it."


def write(chunks: Iterable[bytes], content_type: str, file: str | None) -> None:
    try:
        with _opened(file) as output:
            output.writelines([_for_terminal(chunks, content_type)] if output.isatty() else chunks)
            output.flush()
    except BrokenPipeError:
        raise  # The reader closed the pipe, and the command ends quietly.
    except OSError as error:
        fail(f"{file or 'Standard output'} cannot be written: {error.strerror}.")


@contextmanager
def _opened(file: str | None) -> Iterator[BinaryIO]:
    """A file is replaced only once all of the result is there."""
    if file in (None, "-"):
        yield sys.stdout.buffer
        return
    path = Path(str(file))
    if path.is_symlink() or (path.exists() and not path.is_file()):
        with path.open("wb") as output:  # A link or a device, such as /dev/stdout, is not replaced.
            yield output
        return
    draft = path.with_name(f".pollrelay-{uuid.uuid4().hex}")
    try:
        with draft.open("xb") as output:
            if path.exists():
                draft.chmod(path.stat().st_mode)
            yield output
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _for_terminal(chunks: Iterable[bytes], content_type: str) -> bytes:
    data = bytearray()
    for chunk in chunks:
        data += chunk
        if len(data) > _MOST_SHOWN_BYTES:
            fail(f"The result is over 1 MiB, too much for a terminal. {_CURE}")
    text = decode(bytes(data), content_type, "replace")
    if "\x00" in text or media_types.is_binary(media_types.content_type(content_type, bytes(data))):
        fail(f"The result is binary. {_CURE}")
    lines = text.replace("\r\n", "\n").removesuffix("\n").split("\n")
    return "".join("\t".join(map(printable, line.split("\t"))) + "\n" for line in lines).encode()
