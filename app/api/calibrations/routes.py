"""POST /v1/calibrations."""

from app.api.calibrations.job import CalibrationWork
from app.api.calibrations.requests import CalibrationIn
from app.api.calibrations.responses import CalibrationOut
from app.http.parameters import IdempotencyKey, Wait
from app.http.route import router
from app.http.service import Services
from app.http.starting import Started, start, starts
from app.schemas.jobs import Job

routes = router("jobs")


@routes.post("/calibrations", **starts(Job[CalibrationOut]))
def calibrate(
    service: Services, body: CalibrationIn, wait: Wait = 0, idempotency_key: IdempotencyKey = None
) -> Started:
    """Fit a model to a snapshot's quotes. No starting point is needed, and the answer is repeatable."""
    return start(service, CalibrationWork, body, wait, idempotency_key)
