"""Lets any thread reuse the memory that another has freed."""

import ctypes
import platform

_M_ARENA_MAX = -8


def share_one_heap() -> None:
    """By default glibc gives each thread its own heap, and each heap stays as large as it has ever been."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
