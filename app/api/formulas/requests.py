"""Black's formula on columns, without a snapshot."""

from typing import Annotated

from pydantic import Field

from app import limits
from app.schemas.columns import MANY, ONE_NUMBER, ONE_OR_MANY, ONE_TEXT, numbers, row_count, signs
from app.schemas.common import (
    Amount,
    Input,
    Price,
    Right,
    Strike,
    between,
    example,
)
from engine import limits as engine_limits
from engine.numerics.arrays import Floats

_ROWS = between(1, limits.BLACK_ROWS)
_Years = Annotated[float, Field(ge=0, le=engine_limits.YEARS)]
_Vol = Annotated[float, Field(ge=0, le=engine_limits.VOL)]


class _Columns(Input):
    """The terms of European options, as columns. A scalar stands for a whole column."""

    forwards: Annotated[Annotated[Price, ONE_NUMBER] | Annotated[list[Price], _ROWS, MANY], ONE_OR_MANY]
    strikes: Annotated[Annotated[Strike, ONE_NUMBER] | Annotated[list[Strike], _ROWS, MANY], ONE_OR_MANY]
    times: Annotated[Annotated[_Years, ONE_NUMBER] | Annotated[list[_Years], _ROWS, MANY], ONE_OR_MANY]
    """Times to expiry, in years."""
    rights: Annotated[Annotated[Right, ONE_TEXT] | Annotated[list[Right], _ROWS, MANY], ONE_OR_MANY]
    discount_factors: Annotated[Annotated[Price, ONE_NUMBER] | Annotated[list[Price], _ROWS, MANY], ONE_OR_MANY] = 1.0

    @property
    def light(self) -> bool:
        """Whether the request is small enough to answer on the event loop."""
        return all(len(column) <= 500 for _, column in self if isinstance(column, list))

    def arrays(self, last: float | list[float]) -> list[Floats]:
        """Forwards, strikes, times, signs, discount factors and one more column."""
        count = row_count(self)
        terms = [numbers(column, count) for column in (self.forwards, self.strikes, self.times)]
        return [*terms, signs(self.rights, count), numbers(self.discount_factors, count), numbers(last, count)]


class BlackPricesIn(_Columns):
    """European options to price by Black's formula. A scalar stands for a whole column."""

    model_config = example({"forwards": 100, "strikes": [90, 100, 110], "times": 0.5, "rights": "call", "vols": 0.2})
    vols: Annotated[Annotated[_Vol, ONE_NUMBER] | Annotated[list[_Vol], _ROWS, MANY], ONE_OR_MANY]
    greeks: bool = False
    """Whether to return greeks.

    Delta, gamma and vanna are with respect to the forward. Theta and rho keep the forward fixed, and theta the zero
    rate too.
    """


class ImpliedVolsIn(_Columns):
    """European option prices to turn into Black implied vols. A scalar stands for a whole column."""

    model_config = example(
        {"forwards": 100, "strikes": [90, 100], "times": 0.5, "rights": "call", "prices": [11.77, 5.64]}
    )
    prices: Annotated[Annotated[Amount, ONE_NUMBER] | Annotated[list[Amount], _ROWS, MANY], ONE_OR_MANY]
    """The options' present values."""
