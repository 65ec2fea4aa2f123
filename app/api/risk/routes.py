"""Vegas and hedges."""

from app.api.risk.job import VegasWork
from app.api.risk.requests import HedgesIn, VegasIn, VegasJobIn
from app.api.risk.responses import HedgesOut, VegasOut, hedges_json, vegas_json
from app.http.parameters import IdempotencyKey, Snapshot, Wait
from app.http.route import router
from app.http.service import Services
from app.http.starting import Started, start, starts
from app.schemas.common import Json
from app.schemas.instruments.catalogue import contracts_of
from app.schemas.jobs import Job
from engine.errors import at
from engine.risk.hedging.plan import plan_hedge
from engine.risk.vega.buckets import bucketed_vegas

routes = router("risk")


@routes.post("/snapshots/{id:snapshot}/vegas", response_model=VegasOut)
def vegas(service: Services, snapshot: Snapshot, body: VegasIn) -> Json:
    """Vega in parallel, by expiry, by quote, by broker quote or by factor."""
    market = snapshot.market
    fitted = service.stores.factor_models.optional(body.factor_model)
    model = body.model.to_engine() if body.model else None
    contracts = contracts_of(body.instruments, market)
    factors = fitted.model if fitted else None
    paths = body.simulated_paths()
    return vegas_json(body.by, bucketed_vegas(market, contracts, model, body.by, factors, paths=paths))


@routes.post("/snapshots/{id:snapshot}/hedges", response_model=HedgesOut)
def hedges(service: Services, snapshot: Snapshot, body: HedgesIn) -> Json:
    """What to trade against a position, and the risks that are left."""
    market = snapshot.market
    fitted = service.stores.factor_models.optional(body.factor_model)
    contracts, expiry = contracts_of(body.instruments, market), None
    spellings = {
        contract.expiry: getattr(each, "expiry", None) or contract.expiry.time  # a script or a share has none
        for contract, each in zip(contracts, body.instruments, strict=True)
    }
    if body.expiry is not None:
        with at("expiry"):
            expiry = market.expiry(body.expiry)
        spellings[expiry] = body.expiry
    factors = fitted.model if fitted else None
    paths = body.simulated_paths()
    plan = plan_hedge(market, contracts, body.strategy, factors, expiry, body.smile_dynamic, paths)
    return hedges_json(body.strategy, plan, spellings)


@routes.post("/vegas", **starts(Job[VegasOut]))
def vegas_job(service: Services, body: VegasJobIn, wait: Wait = 0, idempotency_key: IdempotencyKey = None) -> Started:
    """Vegas as a job, for a large book."""
    return start(service, VegasWork, body, wait, idempotency_key)
