"""POST /v1/model-risk."""

from app.api.model_risk.job import ModelRiskWork
from app.api.model_risk.requests import ModelRiskIn
from app.api.model_risk.responses import ModelRiskOut
from app.http.parameters import IdempotencyKey, Wait
from app.http.route import router
from app.http.service import Services
from app.http.starting import Started, start, starts
from app.schemas.jobs import Job

routes = router("jobs")


@routes.post("/model-risk", **starts(Job[ModelRiskOut]))
def model_risk(service: Services, body: ModelRiskIn, wait: Wait = 0, idempotency_key: IdempotencyKey = None) -> Started:
    """Calibrate each model under each objective, and price the same instruments under all on common random numbers."""
    return start(service, ModelRiskWork, body, wait, idempotency_key)
