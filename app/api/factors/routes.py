"""Factor models and their forecasts."""

from typing import Annotated

from fastapi import Path

from app.api.factors.job import FactorWork
from app.api.factors.requests import FactorModelIn, ForecastIn
from app.api.factors.responses import FactorModelOut, ForecastOut, forecast_json
from app.http.parameters import IdempotencyKey, Wait
from app.http.route import router
from app.http.service import Services
from app.http.starting import Started, start, starts
from app.schemas.common import Json
from app.schemas.jobs import Job

routes = router("risk")
ModelId = Annotated[str, Path(description="The id of a factor model's job, or `latest`.", examples=["latest"])]


@routes.post("/factor-models", **starts(Job[FactorModelOut]))
def fit_factor_model(
    service: Services, body: FactorModelIn, wait: Wait = 0, idempotency_key: IdempotencyKey = None
) -> Started:
    """Find the few ways in which a history of surfaces moves. The job's id is the model's."""
    return start(service, FactorWork, body, wait, idempotency_key)


@routes.post("/factor-models/{id}/forecasts", response_model=ForecastOut)
def forecasts(service: Services, id: ModelId, body: ForecastIn) -> Json:
    """The surface some days ahead, with its interval, and how such forecasts did against assuming no change."""
    return forecast_json(service.stores.factor_models.get(id), body.days, body.level)
