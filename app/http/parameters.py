"""Path, query and header parameters that several routes take."""

from typing import Annotated

from fastapi import Depends, Header, Path, Query
from starlette.convertors import StringConvertor, register_url_convertor

from app import limits
from app.schemas.common import Json
from app.store.markets import Loaded


class _SnapshotConvertor(StringConvertor):
    """An underlying may hold a slash, as in latest:EUR/USD."""

    regex = "latest:.+|[^/]+"


register_url_convertor("snapshot", _SnapshotConvertor())

SnapshotId = Annotated[
    str, Path(description="A snapshot's id, or `latest:` and an underlying.", examples=["latest:FXDEMO"])
]


def _snapshot(id: SnapshotId) -> None:
    """Puts the path's parameter in the OpenAPI document."""


Snapshot = Annotated[Loaded, Depends(_snapshot)]
"""The snapshot that the path names. The answer gains its id, and `warnings` if it has none."""
JobId = Annotated[str, Path(description="A job's id, or `latest` for the one last posted.", examples=["latest"])]
Offset = Annotated[int, Query(ge=0, le=10**9)]
PageSize = Annotated[int, Query(ge=1, le=limits.PAGE)]
Wait = Annotated[
    float,
    Query(ge=0, le=limits.WAIT_SECONDS, description="Seconds to wait for the job to end.", examples=[30]),
]
Latest = Annotated[bool, Query(description="If false, `latest:` stays where it is: for a what-if, or a past day.")]
IdempotencyKey = Annotated[
    str | None,
    Header(min_length=1, max_length=255, description="A retry with the same key gets the same job."),
]


def page_json(items: list[Json], total: int, offset: int, limit: int) -> Json:
    """One page of a listing, with the offset of the next page if there is one."""
    return {"items": items, "total": total, "next_offset": offset + limit if offset + limit < total else None}
