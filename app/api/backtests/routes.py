"""POST /v1/backtests."""

from app.api.backtests.job import BacktestWork
from app.api.backtests.requests import BacktestIn
from app.api.backtests.responses import BacktestOut
from app.http.parameters import IdempotencyKey, Wait
from app.http.route import router
from app.http.service import Services
from app.http.starting import Started, start, starts
from app.schemas.jobs import Job

routes = router("risk")


@routes.post("/backtests", **starts(Job[BacktestOut]))
def backtest(service: Services, body: BacktestIn, wait: Wait = 0, idempotency_key: IdempotencyKey = None) -> Started:
    """Buy a knock-out each day of a history, and hedge it daily under each strategy."""
    return start(service, BacktestWork, body, wait, idempotency_key)
