"""The memory, temporary files and subprocesses that one process divides fairly among teams."""

from app.capacity.budget import MemoryBudget, OverBudget
from app.capacity.spools import Spool, Spools
from app.capacity.subprocesses import SubprocessDied, Subprocesses

__all__ = ["MemoryBudget", "OverBudget", "Spool", "Spools", "SubprocessDied", "Subprocesses"]
