"""Black's formula on columns, without a snapshot."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field, Tag

from app import limits
from app.schemas.common import (
    Amount,
    Answer,
    Input,
    Json,
    Price,
    Right,
    Strike,
    WarningOut,
    between,
    example,
    require_length,
    warnings_json,
)
from app.schemas.instruments import by_form
from engine import limits as engine_limits
from engine.black.formula import forward_prices
from engine.black.implied import implied_vols
from engine.black.rows import odd_rates, odd_vols, why_no_vol
from engine.errors import Notice
from engine.numerics.arrays import Floats, columns

_ROWS = between(1, limits.BLACK_ROWS)
_FORMS = by_form("one value, or a list of them")
_NUMBER, _LIST = Tag("<number>"), Tag("<list>")
_Years = Annotated[float, Field(ge=0, le=engine_limits.YEARS)]
_Vol = Annotated[float, Field(ge=0, le=engine_limits.VOL)]


class _Columns(Input):
    """A scalar stands for a whole column."""

    forwards: Annotated[Annotated[Price, _NUMBER] | Annotated[list[Price], _ROWS, _LIST], _FORMS]
    strikes: Annotated[Annotated[Strike, _NUMBER] | Annotated[list[Strike], _ROWS, _LIST], _FORMS]
    times: Annotated[Annotated[_Years, _NUMBER] | Annotated[list[_Years], _ROWS, _LIST], _FORMS]
    """Years."""
    rights: Annotated[Annotated[Right, Tag("<text>")] | Annotated[list[Right], _ROWS, _LIST], _FORMS]
    discount_factors: Annotated[Annotated[Price, _NUMBER] | Annotated[list[Price], _ROWS, _LIST], _FORMS] = 1.0

    @property
    def light(self) -> bool:
        return all(len(column) <= 500 for _, column in self if isinstance(column, list))

    def arrays(self) -> list[Floats]:
        """The columns in the order of the fields, rights as signs."""
        given: dict[str, Any] = dict(self)
        lists = {name: column for name, column in given.items() if isinstance(column, list)}
        for name, column in lists.items():
            first = next(iter(lists))
            require_length(column, len(lists[first]), first, name)
        given["rights"] = np.where(np.array(self.rights, object) == "call", 1.0, -1.0)
        return columns(*(np.asarray(column, float) for column in given.values()))


def _odd_discounts(times: Floats, discounts: Floats) -> list[Notice]:
    later = times >= 1 / 52  # over days, the settlement lag alone makes the rate look large
    return odd_rates(-np.log(discounts[later]) / times[later], "a discount factor")


class BlackPricesIn(_Columns):
    model_config = example({"forwards": 100, "strikes": [90, 100, 110], "times": 0.5, "rights": "call", "vols": 0.2})
    vols: Annotated[Annotated[_Vol, _NUMBER] | Annotated[list[_Vol], _ROWS, _LIST], _FORMS]

    def answer(self) -> Json:
        forwards, strikes, times, signs, discounts, vols = self.arrays()
        prices = discounts * forward_prices(forwards, strikes, vols * np.sqrt(times), signs)
        return {
            "prices": prices,
            "errors": [],
            "warnings": warnings_json(_odd_discounts(times, discounts) + odd_vols(vols)),
        }


class ImpliedVolsIn(_Columns):
    model_config = example(
        {"forwards": 100, "strikes": [90, 100], "times": 0.5, "rights": "call", "prices": [11.77, 5.64]}
    )
    prices: Annotated[Annotated[Amount, _NUMBER] | Annotated[list[Amount], _ROWS, _LIST], _FORMS]
    """Present values."""

    def answer(self) -> Json:
        forwards, strikes, times, signs, discounts, prices = self.arrays()
        intrinsic, undiscounted = np.maximum(signs * (forwards - strikes), 0.0), prices / discounts
        rounding = np.abs(undiscounted - intrinsic) <= 4e-16 * intrinsic
        vols = implied_vols(forwards, strikes, times, signs, np.where(rounding, intrinsic, undiscounted))
        errors = []
        for index in np.flatnonzero(np.isnan(vols)).tolist():
            code, detail = why_no_vol(
                *(float(each[index]) for each in (forwards, strikes, times, signs, discounts, prices))
            )
            errors.append({"index": index, "code": code, "detail": detail})
        notices = _odd_discounts(times, discounts)
        if flat := np.count_nonzero(vols == 0):
            notices.append(
                Notice(
                    "no_time_value",
                    f"{flat} price(s) equal their intrinsic value, so their vol is given as 0",
                )
            )
        return {"vols": vols, "errors": errors, "warnings": warnings_json(notices)}


class IndexedError(Answer):
    index: int
    code: str
    detail: str


class _RowsOut(Answer):
    errors: list[IndexedError]
    """Why each null is null."""
    warnings: list[WarningOut]


class BlackPricesOut(_RowsOut):
    prices: list[float | None]


class ImpliedVolsOut(_RowsOut):
    vols: list[float | None]
