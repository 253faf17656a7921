"""The program that a subprocess runs, and the encoding of the messages between it and its parent."""

import gc
import inspect
import os
import pickle
import signal
import socket
import threading
import traceback
from types import SimpleNamespace
from typing import Any


def _rebuilt(kind: type[BaseException], args: tuple[Any, ...]) -> BaseException:
    error = kind.__new__(kind)
    error.args = args
    return error


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Rebuilds an exception without its __init__, which pickle would call with the wrong arguments."""
        if isinstance(value, BaseException) and inspect.isfunction(type(value).__init__):
            return _rebuilt, (type(value), value.args), vars(value)
        return NotImplemented


def pickled(message: object) -> list[bytes]:
    """Returns the pickle in pieces, so that large byte strings are not copied."""
    pieces: list[bytes] = []
    _Pickler(SimpleNamespace(write=pieces.append), pickle.HIGHEST_PROTOCOL).dump(message)
    return pieces


def _exit_with_parent() -> None:
    """The parent never writes to standard input, so this read returns only when the parent has ended."""
    os.read(0, 1)
    os._exit(0)


def _outcome(function: bytes, args: tuple[Any, ...]) -> list[bytes]:
    try:
        return pickled((pickle.loads(function)(*args), None))
    except Exception as error:
        error.add_note("In a subprocess:\n" + "".join(traceback.format_tb(error.__traceback__)))
        try:
            return pickled((None, error))
        except Exception:
            return pickled((None, RuntimeError(f"A subprocess raised {type(error).__name__}.")))


def serve(descriptor: int) -> None:
    # A service manager signals every process. The parent still needs this one to finish its work.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    # Parsing makes millions of objects and no cycles, so collecting once after each call is enough.
    gc.disable()
    with socket.socket(fileno=descriptor) as connection, connection.makefile("rb") as incoming:
        try:
            while True:
                _answer(connection, _outcome(*pickle.load(incoming)))
                gc.collect()
        except (EOFError, ConnectionError):
            return


def _answer(connection: socket.socket, pieces: list[bytes]) -> None:
    for piece in pieces:
        connection.sendall(piece)
