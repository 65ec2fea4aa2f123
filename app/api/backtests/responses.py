"""How each strategy did."""

import numpy as np

from app.schemas.common import Answer, Json, WarningOut
from engine.numerics.arrays import Floats


class StatisticsOut(Answer):
    """Profit and loss as a fraction of the opening spot."""

    trades: int
    min: float
    max: float
    mean: float
    median: float
    std: float
    median_abs: float


class StrategyOut(StatisticsOut):
    days_before_end: dict[str, StatisticsOut]
    """Of the trades that were open by then."""
    profits: list[float]


class BacktestOut(Answer):
    strategies: dict[str, StrategyOut]
    """Those asked for, and `unhedged`."""
    opened: list[str]
    ended: list[str]
    knocked_out: list[bool]
    premiums: list[float]
    in_sample: bool
    """Whether the factors saw any day from the first trade on."""
    warnings: list[WarningOut]


def strategies_json(names: list[str], paths: list[Floats], days_before_end: list[int]) -> Json:
    """From each trade's profits, as [day, strategy]."""

    def before_end(days: int) -> Floats:
        return np.array([path[-1 - days] for path in paths if len(path) > days + 1])

    final, strategies = before_end(0), {}
    earlier = {str(days): profits for days in days_before_end if (profits := before_end(days)).size}
    for column, name in enumerate(names):
        strategies[name] = _statistics(final[:, column]) | {
            "days_before_end": {days: _statistics(profits[:, column]) for days, profits in earlier.items()},
            "profits": final[:, column].tolist(),
        }
    return strategies


def _statistics(profits: Floats) -> Json:
    return {
        "trades": profits.size,
        "min": profits.min(),
        "max": profits.max(),
        "mean": profits.mean(),
        "median": np.median(profits),
        "std": profits.std(ddof=min(profits.size - 1, 1)),
        "median_abs": np.median(np.abs(profits)),
    }
