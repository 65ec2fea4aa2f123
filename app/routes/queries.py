"""Questions to a snapshot."""

from typing import Protocol

from fastapi import Response

from app.http.answers import json_answer
from app.http.route import router
from app.http.service import Service, Services
from app.routes.parameters import SnapshotId
from app.schemas.common import Json
from app.schemas.prices import PricesIn, PricesOut
from app.schemas.queries import (
    DensityIn,
    DensityOut,
    ForwardsIn,
    ForwardsOut,
    GridIn,
    GridOut,
    LocalVolsIn,
    LocalVolsOut,
    StrikesIn,
    StrikesOut,
    VolsIn,
    VolsOut,
)
from app.schemas.trees import TreeIn, TreeOut
from engine.market import Market

routes = router("queries")


class Question(Protocol):
    @property
    def light(self) -> bool: ...

    def answer(self, market: Market) -> Json: ...


async def ask(service: Service, reference: str, question: Question) -> Response:
    loaded = await service.snapshot(reference)

    def answer() -> Response:
        return json_answer({"snapshot": loaded.id, "warnings": [], **question.answer(loaded.built.market)})

    return answer() if question.light else await service.compute(answer)


@routes.post("/snapshots/{id:snapshot}/prices", response_model=PricesOut)
async def prices(service: Services, id: SnapshotId, body: PricesIn) -> Response:
    """Price instruments. A row that cannot be priced holds its error and does not fail the others."""
    return await ask(service, id, body)


@routes.post("/snapshots/{id:snapshot}/forwards", response_model=ForwardsOut)
async def forwards(service: Services, id: SnapshotId, body: ForwardsIn) -> Response:
    """Forwards and discount factors and, with a calendar, the dates."""
    return await ask(service, id, body)


@routes.post("/snapshots/{id:snapshot}/strikes", response_model=StrikesOut)
async def strikes(service: Services, id: SnapshotId, body: StrikesIn) -> Response:
    """Strikes from deltas."""
    return await ask(service, id, body)


@routes.post("/snapshots/{id:snapshot}/vols", response_model=VolsOut)
async def vols(service: Services, id: SnapshotId, body: VolsIn) -> Response:
    """Implied vols at one expiry."""
    return await ask(service, id, body)


@routes.post("/snapshots/{id:snapshot}/grid", response_model=GridOut)
async def grid(service: Services, id: SnapshotId, body: GridIn) -> Response:
    """A quantity over times and strikes, with defaults fit to plot."""
    return await ask(service, id, body)


@routes.post("/snapshots/{id:snapshot}/density", response_model=DensityOut)
async def density(service: Services, id: SnapshotId, body: DensityIn) -> Response:
    """The risk-neutral density and distribution function of the price at expiry."""
    return await ask(service, id, body)


@routes.post("/snapshots/{id:snapshot}/local-vols", response_model=LocalVolsOut)
async def local_vols(service: Services, id: SnapshotId, body: LocalVolsIn) -> Response:
    """Local vols at one time. At a quoted expiry they are those of the interval that it ends."""
    return await ask(service, id, body)


@routes.post("/snapshots/{id:snapshot}/trees", response_model=TreeOut)
async def trees(service: Services, id: SnapshotId, body: TreeIn) -> Response:
    """A whole binomial tree."""
    return await ask(service, id, body)
