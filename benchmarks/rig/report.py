"""Figures, their targets, and the machine that they were taken on."""

import math
import platform
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import psutil


class WorkNotDone(Exception):
    """A run did not do what its figures would claim, so it has none."""


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise WorkNotDone(otherwise)


class Figure(NamedTuple):
    name: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None

    @property
    def is_missed(self) -> bool:
        too_high = self.at_most is not None and self.value > self.at_most
        return too_high or (self.at_least is not None and self.value < self.at_least)

    def __str__(self) -> str:
        number = f"{self.value:,.{0 if abs(self.value) >= 100 else 1 if abs(self.value) >= 10 else 2}f}"
        line = f"  {self.name:<62} {number:>9} {self.unit:<6}"
        for word, bound in (("at most", self.at_most), ("at least", self.at_least)):
            if bound is not None:
                return f"{line} {'MISSED' if self.is_missed else 'met'}: {word} {round(bound, 3):,g}"
        return line.rstrip()


def percentile(values: Collection[float], percent: float) -> float:
    """By nearest rank, so it is always a value that was measured."""
    require(values, "Nothing was measured.")
    return sorted(values)[max(0, math.ceil(len(values) * percent / 100) - 1)]


def milliseconds(name: str, seconds: Collection[float], p99_at_most: float | None = None) -> list[Figure]:
    return [
        Figure(f"{name}, median", percentile(seconds, 50) * 1000, "ms"),
        Figure(f"{name}, 99th percentile", percentile(seconds, 99) * 1000, "ms", at_most=p99_at_most),
    ]


def scaled(full: float, scale: float, least: int = 1) -> int:
    return max(least, round(full * scale))


def hardware() -> str:
    described = Path("/proc/cpuinfo")
    lines = described.read_text().splitlines() if described.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return (
        f"{next(names, platform.machine())}, {psutil.cpu_count()} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB, {platform.system()}, "
        f"Python {platform.python_version()}"
    )
