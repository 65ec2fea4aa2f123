"""A backtest: a part is a few days, with every trade that is open on them."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property

import numpy as np

from app import limits
from app.jobs.factors import fitted, history
from app.jobs.work import Parts, Work
from app.schemas.backtests import BacktestIn, statistics_json
from app.schemas.common import Json, finite, warnings_json
from app.schemas.factors import model_of
from engine.calibration.calibrate import Progress
from engine.errors import Invalid, Limit, Notice, at
from engine.factors.fit import Smoothed, by_aic
from engine.factors.grid import Grid
from engine.risk.backtest import Backtest
from engine.risk.hedges import NEUTRAL
from engine.surfaces.shaped import GridShape

_PART_DAYS, _FACTORS, _LEAST_TRAINING = 5, 3, 10


class BacktestWork(Work[BacktestIn]):
    name = "backtest"
    schema = BacktestIn

    def prepare(self) -> None:
        request, panel, self.model, self.in_sample = self.request, history(self), None, False
        self.strategies = list(dict.fromkeys(request.strategies))
        self.names = tuple(name for name in ("level", "skew") if any(name in NEUTRAL[each] for each in self.strategies))
        trains = bool(self.names) and not request.factor_model
        first = request.training_days if request.training_days is not None else len(panel) // 3 * trains
        if trains and first < _LEAST_TRAINING:
            raise Invalid(
                f"fitting factors takes at least {_LEAST_TRAINING} days; or give a factor_model", "training_days"
            )
        with at("contract"):
            terms = request.contract.to_engine(panel.dates[0])
        self.test = Backtest(panel, terms, first)
        if (nights := sum(trade.ends - trade.opens for trade in self.test.trades)) > limits.BACKTEST_NIGHTS:
            raise Limit(f"{nights} daily hedges are more than the limit of {limits.BACKTEST_NIGHTS}", "contract")
        self.days = range(first, max(trade.ends for trade in self.test.trades))
        if request.factor_model:
            model_id, result = fitted(self.stores, request.factor_model)
            self.pin(factor_model=model_id)
            self.model = model_of(result)
            self.model.named(self.names)
            self.in_sample = bool(self.names) and result["dates"][-1] >= panel.dates[first].isoformat()

    @cached_property
    def factors(self) -> tuple[dict[str, GridShape], list[Notice]]:
        if self.model or not self.names:
            return self.model.named(self.names) if self.model else ({}, [])
        training = self.test.panel.head(self.days.start)
        grid = Grid.over(training, None, None)
        tried = by_aic(training, grid, _FACTORS, 0.0)
        return Smoothed(training, grid, min(tried, key=tried.__getitem__)).fit_at_most(_FACTORS).named(self.names)

    def wanted(self, done: Parts) -> int:
        return math.ceil(len(self.days) / _PART_DAYS)

    def run(self, part: int, done: Callable[[], Parts], progress: Progress) -> Json:
        nights = []
        for index, day in enumerate(self.days[part * _PART_DAYS :][:_PART_DAYS]):
            for trade in self.test.live(day):
                progress(index / _PART_DAYS)
                nights.append([trade.opens, *self.test.overnight(trade, day, self.strategies, self.factors[0])])
        return {"nights": finite(np.array(nights), "a hedge")}

    def conclude(self, done: Parts) -> Json:
        nights, trades, panel = defaultdict(list), self.test.trades, self.test.panel
        for opens, *night in (each for part in done.values() for each in part["nights"]):
            nights[opens].append(night)
        paths = [self.test.profits(trade, np.array(nights[trade.opens])) for trade in trades]

        def before_end(days: int) -> np.ndarray:
            return np.array([path[-1 - days] for path in paths if len(path) > days + 1])

        final, earlier = before_end(0), {str(days): before_end(days) for days in self.request.days_before_end}
        strategies = {
            name: statistics_json(final[:, column])
            | {
                "days_before_end": {
                    days: statistics_json(each[:, column]) for days, each in earlier.items() if each.size
                }
            }
            | {"profits": final[:, column].tolist()}
            for column, name in enumerate(["unhedged", *self.strategies])
        }
        seen = Notice("in_sample", "the factors were fitted on days that the trades run over, which flatters them")
        return {
            "strategies": strategies,
            "opened": [panel.dates[trade.opens].isoformat() for trade in trades],
            "ended": [panel.dates[trade.ends].isoformat() for trade in trades],
            "knocked_out": [trade.knocked_out for trade in trades],
            "premiums": [nights[trade.opens][0][0] / panel.spots[trade.opens] for trade in trades],
            "in_sample": self.in_sample,
            "warnings": warnings_json(self.factors[1] + [seen] * self.in_sample),
        }
