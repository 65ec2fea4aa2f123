"""Requests for American options under Black, with a constant rate and yield."""

from typing import Annotated

import numpy as np
from pydantic import Field

from app import limits
from app.schemas.columns import MANY, ONE_NUMBER, ONE_OR_MANY, ONE_TEXT, numbers, row_count, signs
from app.schemas.common import Amount, Input, Price, Rate, Right, Strike, between, example
from engine import limits as engine_limits
from engine.black.american.schemes import Accuracy
from engine.errors import OutOfRange
from engine.numerics.arrays import Floats
from engine.pricing.analytic.americans import Americans

_ROWS = between(1, limits.BLACK_ROWS)
_Years = Annotated[float, Field(ge=0, le=engine_limits.YEARS)]
_Vol = Annotated[float, Field(ge=0, le=engine_limits.VOL)]
_Rates = Annotated[Annotated[Rate, ONE_NUMBER] | Annotated[list[Rate], _ROWS, MANY], ONE_OR_MANY]
_EXAMPLE = {"spots": 100, "strikes": [90, 100], "times": 0.5, "rights": "put", "rates": 0.04, "yields": 0.01}
_MOST_COMPOUNDING = 100.0  # a rate times the years


class _AmericanColumns(Input):
    """The terms of American options, as columns. A scalar stands for a whole column."""

    spots: Annotated[Annotated[Price, ONE_NUMBER] | Annotated[list[Price], _ROWS, MANY], ONE_OR_MANY]
    strikes: Annotated[Annotated[Strike, ONE_NUMBER] | Annotated[list[Strike], _ROWS, MANY], ONE_OR_MANY]
    times: Annotated[Annotated[_Years, ONE_NUMBER] | Annotated[list[_Years], _ROWS, MANY], ONE_OR_MANY]
    """Times to expiry, in years."""
    rights: Annotated[Annotated[Right, ONE_TEXT] | Annotated[list[Right], _ROWS, MANY], ONE_OR_MANY]
    rates: _Rates
    """Discount rates, as continuously compounded decimals."""
    yields: _Rates = 0.0
    """Continuous asset yields, as decimals. For an option on a future, the same as the rate."""
    accuracy: Accuracy = "accurate"
    """The levels err by at most about 5e-5, 1e-6 and 1e-7 of the strike.

    Each is some five times as slow as the one before.
    """

    def to_engine(self, last: float | list[float]) -> tuple[Americans, Floats]:
        """The engine's options, and the column `last` (vols or prices) as an array of the same length."""
        count = row_count(self)
        spots, strikes, times = (numbers(column, count) for column in (self.spots, self.strikes, self.times))
        curves = {name: numbers(getattr(self, name), count) for name in ("rates", "yields")}
        for name, rates in curves.items():
            if too_large := np.flatnonzero(np.abs(rates) * times > _MOST_COMPOUNDING).tolist():
                row = too_large[0]
                raise OutOfRange(f"in row {row} this compounds beyond any price; rates are decimals", name)
        return Americans(spots, strikes, times, signs(self.rights, count), **curves), numbers(last, count)


class AmericanPricesIn(_AmericanColumns):
    """American options to price at given vols. A scalar stands for a whole column."""

    model_config = example(_EXAMPLE | {"vols": 0.2})
    vols: Annotated[Annotated[_Vol, ONE_NUMBER] | Annotated[list[_Vol], _ROWS, MANY], ONE_OR_MANY]
    greeks: bool = False


class AmericanVolsIn(_AmericanColumns):
    """American option prices to turn into implied vols. A scalar stands for a whole column."""

    model_config = example(_EXAMPLE | {"prices": [1.5, 5.0]})
    prices: Annotated[Annotated[Amount, ONE_NUMBER] | Annotated[list[Amount], _ROWS, MANY], ONE_OR_MANY]
