"""The backtest job.

Each part hedges every open trade over a few days. If factors are needed and the request names no model, they are first
fitted in a part of their own.
"""

import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from app import limits
from app.api.backtests.requests import BacktestIn
from app.api.backtests.responses import strategies_json
from app.jobs.work import Parts, Work
from app.schemas.common import Json, finite, warnings_json
from app.store.factor_models import model_json, model_of
from engine.calibration.calibrate import Progress
from engine.errors import Invalid, Limit, Notice, at
from engine.factors.study import default_fit
from engine.risk.hedging.backtest import Backtest
from engine.risk.hedging.dynamic import NEUTRAL
from engine.surfaces.shaped import GridShape

_PART_DAYS, _FACTORS, _LEAST_TRAINING = 5, 3, 10


class BacktestWork(Work[BacktestIn]):
    """A job that buys a knock-out each day of a history, and hedges it daily under each strategy."""

    name = "backtest"
    schema = BacktestIn

    def prepare(self) -> None:
        request, panel = self.request, self.history(self.request)
        self.strategies = list(dict.fromkeys(request.strategies))
        self.names = tuple(name for name in ("level", "skew") if any(name in NEUTRAL[each] for each in self.strategies))
        self.trains = bool(self.names) and not request.factor_model
        default_training_days = len(panel) // 3 if self.trains else 0
        first = default_training_days if request.training_days is None else request.training_days
        if self.trains and first < _LEAST_TRAINING:
            detail = f"fitting factors takes at least {_LEAST_TRAINING} days; or give a factor_model"
            raise Invalid(detail, "training_days")
        with at("contract"):
            terms = request.contract.to_engine(panel.dates[0])
        self.test = Backtest(panel, terms, first)
        if (nights := sum(trade.ends - trade.opens for trade in self.test.trades)) > limits.BACKTEST_NIGHTS:
            raise Limit(f"{nights} daily hedges are more than the limit of {limits.BACKTEST_NIGHTS}", "contract")
        self.days = range(first, max(trade.ends for trade in self.test.trades))
        self.factors: tuple[dict[str, GridShape], list[Notice]] | None = None if self.trains else ({}, [])
        self.in_sample = False
        if fitted := self.factor_model(request.factor_model):
            self.factors = fitted.model.named(self.names)
            self.in_sample = bool(self.names) and fitted.result["dates"][-1] >= panel.dates[first].isoformat()

    def wanted(self, done: Parts) -> int:
        return 1 if self.trains and not done else self.expected()

    def expected(self) -> int:
        return int(self.trains) + math.ceil(len(self.days) / _PART_DAYS)

    def run(self, part: int, done: Callable[[], Parts], progress: Progress) -> Json:
        if self.trains and part == 0:
            return {"model": model_json(default_fit(self.test.panel.head(self.days.start), _FACTORS)), "nights": []}
        nights, shapes = [], self._factors(done)[0]
        hedging_part = part - 1 if self.trains else part
        for index, day in enumerate(self.days[hedging_part * _PART_DAYS :][:_PART_DAYS]):
            for trades in self.test.live(day):
                progress(index / _PART_DAYS)
                hedged = self.test.overnight(trades, day, self.strategies, shapes)
                nights += [[trade.opens, *night] for trade, night in zip(trades, hedged, strict=True)]
        return {"nights": finite(np.array(nights), "a hedge")}

    def conclude(self, done: Parts) -> Json:
        nights = defaultdict(list)
        trades, panel = self.test.trades, self.test.panel
        for opens, *night in (each for part in done.values() for each in part["nights"]):
            nights[opens].append(night)
        paths = [self.test.profits(trade, np.array(nights[trade.opens])) for trade in trades]
        flattered = Notice("in_sample", "the factors were fitted on days that the trades run over, which flatters them")
        in_sample_notices = [flattered] if self.in_sample else []
        return {
            "strategies": strategies_json(["unhedged", *self.strategies], paths, self.request.days_before_end),
            "opened": [panel.dates[trade.opens].isoformat() for trade in trades],
            "ended": [panel.dates[trade.ends].isoformat() for trade in trades],
            "knocked_out": [trade.knocked_out for trade in trades],
            "premiums": [nights[trade.opens][0][0] / panel.spots[trade.opens] for trade in trades],
            "in_sample": self.in_sample,
            "warnings": warnings_json(self._factors(lambda: done)[1] + in_sample_notices),
        }

    def _factors(self, done: Callable[[], Parts]) -> tuple[dict[str, GridShape], list[Notice]]:
        if self.factors is None:
            self.factors = model_of(done()[0]["model"]).named(self.names)
        return self.factors
