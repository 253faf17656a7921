"""The limits that an operator can set."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Limits:
    lease_seconds: float
    retention_days: float
    max_file_bytes: int
    max_files: int
    max_response_bytes: int
    max_unfinished_tasks: int
    key_requests_per_second: float | None
