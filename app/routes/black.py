"""Routes that need no snapshot."""

from fastapi import Response

from app.http.answers import json_answer
from app.http.route import router
from app.http.service import Service, Services
from app.schemas.black import BlackPricesIn, BlackPricesOut, ImpliedVolsIn, ImpliedVolsOut
from app.schemas.models import ModelList, models_json

routes = router("formulas and models")


async def _answer(service: Service, body: BlackPricesIn | ImpliedVolsIn) -> Response:
    return json_answer(body.answer()) if body.light else await service.compute(lambda: json_answer(body.answer()))


@routes.post("/black/prices", response_model=BlackPricesOut)
async def black_prices(service: Services, body: BlackPricesIn) -> Response:
    """Black's formula on columns."""
    return await _answer(service, body)


@routes.post("/black/implied-vols", response_model=ImpliedVolsOut)
async def implied_vols(service: Services, body: ImpliedVolsIn) -> Response:
    """Implied vols on columns. A price outside its bounds gives a null, with the reason in `errors`."""
    return await _answer(service, body)


@routes.get("/models", response_model=ModelList)
async def list_models() -> Response:
    """Each model's parameters, default calibration bounds and methods."""
    return json_answer(models_json())
