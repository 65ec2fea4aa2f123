"""The result of a backtest: P&L statistics for each strategy."""

import numpy as np

from app.schemas.common import Answer, Json, WarningOut
from engine.numerics.arrays import Floats


class StatisticsOut(Answer):
    """Statistics of the trades' P&L, as a fraction of the opening spot."""

    trades: int
    min: float
    max: float
    mean: float
    median: float
    std: float
    median_abs: float


class StrategyOut(StatisticsOut):
    """One strategy's final P&L, as a fraction of the opening spot: its statistics, and each trade's figure."""

    days_before_end: dict[str, StatisticsOut]
    """P&L statistics so many days before each trade's end, over the trades that were open by then."""
    profits: list[float]


class BacktestOut(Answer):
    """The result of a backtest: P&L by strategy, and each trade's dates and premium."""

    strategies: dict[str, StrategyOut]
    """The P&L of each strategy that was asked for, and of `unhedged`."""
    opened: list[str]
    ended: list[str]
    knocked_out: list[bool]
    premiums: list[float]
    in_sample: bool
    """Whether the factors saw any day from the first trade on."""
    warnings: list[WarningOut]


def strategies_json(names: list[str], paths: list[Floats], days_before_end: list[int]) -> Json:
    """P&L statistics by strategy. `paths` holds each trade's P&L, as [day, strategy]."""

    def before_end(days: int) -> Floats:
        return np.array([path[-1 - days] for path in paths if len(path) > days + 1])

    final, strategies = before_end(0), {}
    earlier = {str(days): pnl for days in days_before_end if (pnl := before_end(days)).size}
    for column, name in enumerate(names):
        strategies[name] = _statistics(final[:, column]) | {
            "days_before_end": {days: _statistics(pnl[:, column]) for days, pnl in earlier.items()},
            "profits": final[:, column].tolist(),
        }
    return strategies


def _statistics(pnl: Floats) -> Json:
    return {
        "trades": pnl.size,
        "min": pnl.min(),
        "max": pnl.max(),
        "mean": pnl.mean(),
        "median": np.median(pnl),
        "std": pnl.std(ddof=min(pnl.size - 1, 1)),
        "median_abs": np.median(np.abs(pnl)),
    }
