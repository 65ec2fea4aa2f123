"""Storing, listing and deleting snapshots."""

from collections.abc import Sequence
from typing import Annotated

from fastapi import Body, Query, Response

from app import limits, samples
from app.api.snapshots.responses import QuotesOut, SnapshotOut, SnapshotPage, quotes_json, snapshot_json
from app.http.parameters import Latest, Offset, PageSize, Snapshot, SnapshotId, page_json
from app.http.responses import json_answer
from app.http.route import router
from app.http.service import Apis, Service, Services
from app.ingest.findings import Findings
from app.schemas.common import Json
from app.schemas.market import ticks
from app.schemas.market.following import followed
from app.schemas.market.snapshots import SnapshotIn
from app.store.markets import Loaded
from engine.errors import Invalid, Notice

routes = router("snapshots")
KNOWN: dict[int | str, Json] = {200: {"model": SnapshotOut, "description": "The snapshot was already known."}}


def add_snapshot(
    service: Service,
    snapshot: SnapshotIn,
    is_latest: bool,
    findings: Findings | None = None,
    notices: Sequence[Notice] = (),
) -> Response:
    """Build and store a snapshot, and respond with 201 if it is new or 200 if it is known.

    `notices` are warnings about the request, which are not part of the stored snapshot.
    """
    return _added(service, *service.stores.markets.add(snapshot, is_latest), findings, notices)


def _added(
    service: Service, loaded: Loaded, created: bool, findings: Findings | None = None, notices: Sequence[Notice] = ()
) -> Response:
    service.built = loaded
    answer = snapshot_json(loaded.id, loaded.built.with_warnings(notices))
    if findings:
        answer = findings.added_to(answer)
    return json_answer(answer, 201 if created else 200, {"Location": f"/v1/snapshots/{loaded.id}"})


def following(service: Service, snapshot: SnapshotIn, reference: str | None) -> tuple[SnapshotIn, list[Notice]]:
    """The snapshot with what it takes from the one that `reference` names, if there is a reference."""
    if reference is None:
        return snapshot, []
    markets = service.stores.markets
    earlier = markets.get(reference)
    posted = markets.root(markets.lineage((earlier.parent or earlier).id)[0]).snapshot
    return followed(snapshot, earlier.market, posted)


@routes.post("/snapshots", status_code=201, response_model=SnapshotOut, responses=KNOWN)
def post_snapshot(
    service: Services,
    body: Annotated[ticks.SnapshotIn, Body(examples=[samples.load("fx-delta-grid")])],
    latest: Latest = True,
) -> Response:
    """Build a market's curves and surface, and store it under the hash of its content."""
    if body.ticks and body.follows:
        raise Invalid("the input of a tick stands alone; post it as it was given", "follows")
    if body.ticks:
        return _added(service, *service.stores.ticks.restore(body, latest))
    snapshot, notices = following(service, body.first(), body.follows)
    return add_snapshot(service, snapshot, latest, notices=notices)


@routes.get("/snapshots", response_model=SnapshotPage)
async def list_snapshots(
    api: Apis,
    underlying: Annotated[str | None, Query(max_length=limits.NAME)] = None,
    offset: Offset = 0,
    limit: PageSize = 100,
) -> Response:
    """List snapshots, newest first."""
    items, total = await api.wait_for(lambda: api.stores.snapshots.page(underlying, offset, limit))
    return json_answer(page_json(items, total, offset, limit))


@routes.get("/snapshots/{id:snapshot}/input", response_model=ticks.SnapshotIn)
async def get_snapshot_input(api: Apis, id: SnapshotId) -> Response:
    """The request that made the snapshot. Posting it again gives the same id."""
    markets = api.stores.markets
    return Response(await api.wait_for(lambda: markets.input(markets.resolve(id))), media_type="application/json")


@routes.get("/snapshots/{id:snapshot}/quotes", response_model=QuotesOut)
def get_quotes(snapshot: Snapshot) -> Json:
    """Every quote as columns, with its fitted vol, and the reason if it was not used."""
    return quotes_json(snapshot.id, snapshot.built)


@routes.get("/snapshots/{id:snapshot}", response_model=SnapshotOut)
def get_snapshot(snapshot: Snapshot) -> Json:
    """A snapshot's forwards, fit and arbitrage, as when it was posted."""
    return snapshot_json(snapshot.id, snapshot.built)


@routes.delete("/snapshots/{id:snapshot}", status_code=204)
async def delete_snapshot(api: Apis, id: SnapshotId) -> Response:
    """Delete a snapshot. Jobs already accepted on it still run."""
    await api.wait_for(lambda: api.stores.markets.delete(id))
    return Response(status_code=204)
