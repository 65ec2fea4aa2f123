"""POST /v1/simulations, and the scripts that named contracts expand to."""

from app.api.simulations.job import SimulationWork
from app.api.simulations.requests import ExpansionIn, SimulationIn
from app.api.simulations.responses import ExpansionOut, SimulationOut, expansion_json
from app.http.parameters import IdempotencyKey, Wait
from app.http.route import router
from app.http.service import Services
from app.http.starting import Started, start, starts
from app.schemas.common import Json
from app.schemas.jobs import Job

routes = router("jobs")


@routes.post("/simulations", **starts(Job[SimulationOut]))
def simulate(service: Services, body: SimulationIn, wait: Wait = 0, idempotency_key: IdempotencyKey = None) -> Started:
    """Price by Monte Carlo. One seed gives one answer, whatever the number of workers."""
    return start(service, SimulationWork, body, wait, idempotency_key)


@routes.post("/scripts/expand", response_model=ExpansionOut)
def expand(body: ExpansionIn) -> Json:
    """The script that each autocallable, TARF or accumulator stands for. A script is checked, and given back."""
    return expansion_json(body)
