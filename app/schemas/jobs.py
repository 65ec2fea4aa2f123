"""The response schemas for jobs."""

from typing import Any, Generic, Literal, TypeVar

from app.schemas.common import Answer, FieldError, WithData

Result = TypeVar("Result")
ENDED = ("succeeded", "failed", "cancelled")


class JobError(WithData):
    """Why a job failed."""

    errors: list[FieldError]


class Job(Answer, Generic[Result]):
    """A background job: its status, its progress and, once it ends, its result or error."""

    id: str
    type: str
    status: Literal["queued", "running", "succeeded", "failed", "cancelled"]
    progress: float
    """The share of the work that is done, from 0 to 1."""
    estimate: dict[str, Any] | None
    """A simulation's running result."""
    result: Result | None
    error: JobError | None
    created_at: str
    compute_seconds: float
    """Seconds of computation, summed over the workers."""


class AnyJob(Job[dict[str, Any]]):
    """A job of any type."""


class JobPage(Answer):
    """One page of jobs, newest first."""

    items: list[AnyJob]
    """The jobs, without their results."""
    total: int
    next_offset: int | None
