"""Claims due work, makes each step's call and commits what came of it."""

from app.engine.engine import Engine

__all__ = ["Engine"]
