"""Storing, listing and deleting snapshots."""

from typing import Annotated

from fastapi import Body, Query, Response

from app import limits, samples
from app.http.answers import json_answer
from app.http.route import router
from app.http.service import Services
from app.ingest.options import Findings
from app.problems import Problem
from app.routes.parameters import Offset, PageSize, SnapshotId, page_json
from app.schemas.common import Json, warnings_json
from app.schemas.reports import QuotesOut, SnapshotOut, SnapshotPage, quotes_json, snapshot_json
from app.schemas.snapshots import SnapshotIn
from app.store.stores import Stores

routes = router("snapshots")
KNOWN: dict[int | str, Json] = {200: {"model": SnapshotOut, "description": "The snapshot was already known."}}


def add_snapshot(stores: Stores, snapshot: SnapshotIn, findings: Findings | None = None) -> Response:
    loaded, created = stores.markets.add(snapshot)
    answer = snapshot_json(loaded.id, loaded.built)
    if findings:
        answer |= {"inferred": findings.inferred, "warnings": warnings_json(findings.notices) + answer["warnings"]}
    return json_answer(answer, 201 if created else 200, {"Location": f"/v1/snapshots/{loaded.id}"})


@routes.post("/snapshots", status_code=201, response_model=SnapshotOut, responses=KNOWN)
async def post_snapshot(
    service: Services, body: Annotated[SnapshotIn, Body(examples=[samples.load("fx-delta-grid")])]
) -> Response:
    """Build a market's curves and surface, and store it under the hash of its content."""
    return await service.compute(lambda: add_snapshot(service.stores, body))


@routes.get("/snapshots", response_model=SnapshotPage)
async def list_snapshots(
    service: Services,
    underlying: Annotated[str | None, Query(max_length=limits.NAME)] = None,
    offset: Offset = 0,
    limit: PageSize = 100,
) -> Response:
    """Newest first."""
    items, total = await service.wait_for(lambda: service.stores.snapshots.page(underlying, offset, limit))
    return json_answer(page_json(items, total, offset, limit))


@routes.get("/snapshots/{id:snapshot}/input", response_model=SnapshotIn)
async def get_snapshot_input(service: Services, id: SnapshotId) -> Response:
    """The request that made the snapshot. Posting it again gives the same id."""
    stores = service.stores
    stored = await service.wait_for(lambda: stores.snapshots.field(stores.markets.resolve(id), "input"))
    if stored is None:
        raise Problem.not_found("snapshot", id)
    return Response(stored, media_type="application/json")


@routes.get("/snapshots/{id:snapshot}/quotes", response_model=QuotesOut)
async def get_quotes(service: Services, id: SnapshotId) -> Response:
    """Every quote as columns, with its fitted vol, and the reason if it was not used."""
    loaded = await service.snapshot(id)
    return await service.compute(lambda: json_answer(quotes_json(loaded.id, loaded.built)))


@routes.get("/snapshots/{id:snapshot}", response_model=SnapshotOut)
async def get_snapshot(service: Services, id: SnapshotId) -> Response:
    loaded = await service.snapshot(id)
    return json_answer(snapshot_json(loaded.id, loaded.built))


@routes.delete("/snapshots/{id:snapshot}", status_code=204)
async def delete_snapshot(service: Services, id: SnapshotId) -> Response:
    """Jobs already accepted on it still run."""
    await service.wait_for(lambda: service.stores.markets.delete(id))
    return Response(status_code=204)
