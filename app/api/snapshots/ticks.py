"""Routes that tick a snapshot and list each underlying's latest snapshot."""

from fastapi import Response
from pydantic import ValidationError

from app.api.snapshots.responses import SnapshotOut, snapshot_json
from app.http.parameters import Latest, Offset, PageSize, SnapshotId, page_json
from app.http.responses import invalid, json_answer
from app.http.route import router
from app.http.service import Apis, Services
from app.schemas.common import Answer
from app.schemas.market.ticks import TickIn
from app.store.ticks import Refit

routes = router("snapshots")


class TickOut(SnapshotOut):
    """The snapshot that a tick made."""

    base: str
    """The id of the snapshot that was ticked."""
    refit: Refit
    """Whether the surface was fitted again, and if so whether from an earlier fit."""


class UnderlyingListed(Answer):
    """An underlying and its latest snapshot."""

    underlying: str
    snapshot: str
    """The id that `latest:` and this name stands for."""
    as_of: str
    created_at: str


class UnderlyingPage(Answer):
    """One page of underlyings, in alphabetical order."""

    items: list[UnderlyingListed]
    total: int
    next_offset: int | None


@routes.post(
    "/snapshots/{id:snapshot}/ticks",
    status_code=201,
    response_model=TickOut,
    responses={200: {"model": TickOut, "description": "The tick was already known."}},
)
def post_tick(service: Services, id: SnapshotId, body: TickIn, latest: Latest = True) -> Response:
    """Make a new snapshot from this one, with a new spot, time or curve, or some changed quotes."""
    try:
        loaded, base, refit, created = service.stores.ticks.add(id, body, latest)
    except ValidationError as error:  # a number that has followed the market out of its range
        raise invalid(error) from None
    service.built = loaded
    answer = snapshot_json(loaded.id, loaded.built) | {"base": base, "refit": refit}
    return json_answer(answer, 201 if created else 200, {"Location": f"/v1/snapshots/{loaded.id}"})


@routes.get("/underlyings", response_model=UnderlyingPage)
async def list_underlyings(api: Apis, offset: Offset = 0, limit: PageSize = 100) -> Response:
    """Each name that has a snapshot, in alphabetical order, with its latest."""
    items = await api.wait_for(api.stores.snapshots.underlyings)
    return json_answer(page_json(items[offset : offset + limit], len(items), offset, limit))
