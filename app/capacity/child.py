"""What a subprocess runs, and the messages that it exchanges with its parent."""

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
        """Pickle would call an exception's own __init__ with its message, which few of them take."""
        if isinstance(value, BaseException) and inspect.isfunction(type(value).__init__):
            return _rebuilt, (type(value), value.args), vars(value)
        return NotImplemented


def pickled(message: object) -> list[bytes]:
    """In pieces, so that large bytes are not copied."""
    pieces: list[bytes] = []
    _Pickler(SimpleNamespace(write=pieces.append), pickle.HIGHEST_PROTOCOL).dump(message)
    return pieces


def _exit_with_parent() -> None:
    """Nothing is written to standard input. It ends when the parent does, however that happens."""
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
