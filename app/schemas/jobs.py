"""A job, as its owner sees it."""

from typing import Any, Generic, Literal, TypeVar

from app.schemas.common import Answer, FieldError, WithData

Result = TypeVar("Result")
ENDED = ("succeeded", "failed", "cancelled")


class JobError(WithData):
    errors: list[FieldError]


class Job(Answer, Generic[Result]):
    id: str
    type: str
    status: Literal["queued", "running", "succeeded", "failed", "cancelled"]
    progress: float
    """From 0 to 1."""
    estimate: dict[str, Any] | None
    """A simulation's running result."""
    result: Result | None
    error: JobError | None
    created_at: str
    compute_seconds: float
    """Summed over the workers."""


class AnyJob(Job[dict[str, Any]]):
    pass


class JobPage(Answer):
    items: list[AnyJob]
    """Without their results."""
    total: int
    next_offset: int | None
