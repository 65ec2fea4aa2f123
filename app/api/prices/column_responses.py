"""A priced batch of options, written out as columns."""

from collections import defaultdict
from typing import Literal

import numpy as np

from app.api.prices.column_requests import PriceColumnsIn
from app.api.prices.responses import GREEK_UNITS
from app.problems import located
from app.schemas.columns import ColumnsOut, errors_json, row_count
from app.schemas.common import AboutSnapshot, Json, require_greeks, warnings_json
from engine.instruments.terminal import StrikeOption
from engine.market import Market
from engine.numerics.arrays import Floats
from engine.risk.batch_pricer import BatchPricer
from engine.risk.smile_dynamics import Dynamic

Column = list[float | None]


class PriceColumnsOut(AboutSnapshot, ColumnsOut):
    """Prices and any greeks, as columns. A row with an error is null in every column."""

    prices: Column
    """The present value of each notional."""
    strikes: Column
    vols: Column
    """The implied vol at each strike; also null where a price is too small to have one."""
    times: Column
    forwards: Column
    greeks: dict[str, Column] | None
    smile_dynamic: Literal[Dynamic, "model_parameters"] | None = None
    """What the greeks keep fixed as the spot moves; null if the rows differ."""
    greek_units: dict[str, str] | None = None


def price_columns_json(market: Market, request: PriceColumnsIn) -> Json:
    """Price the request's rows, in the form of `PriceColumnsOut`."""
    require_greeks(request.smile_dynamic, request.greeks)
    model = request.model.to_engine() if request.model else None
    book = BatchPricer(market, model, None, request.greeks, request.smile_dynamic)
    book.value(request.holdings(market))
    count = row_count(request)

    def explain(row: int) -> tuple[str, str]:
        error = book.errors[row]
        return error.code, located(error.loc, error.detail)

    answer: Json = {**_terms(book, count), "greeks": None, **errors_json(sorted(book.errors), explain)}
    if request.greeks:
        dynamic = next(iter(book.dynamics)) if len(book.dynamics) == 1 else None
        answer |= {"greeks": _greeks(book, count), "smile_dynamic": dynamic, "greek_units": GREEK_UNITS}
    return answer | {"warnings": warnings_json(book.notices)}


def _terms(book: BatchPricer, count: int) -> dict[str, Floats]:
    """The columns of prices, strikes, vols, times and forwards. NaN is sent as null."""
    prices, strikes, vols, times, forwards = np.full((5, count), np.nan)
    for rows, strip, forward, _, priced, _, _ in book.strips:
        prices[rows], strikes[rows], vols[rows] = priced.prices * strip.notionals, strip.strikes, priced.vols
        times[rows], forwards[rows] = forward.time, forward.price
    for row, (contract, valuation, _, _) in book.contracts.items():
        assert isinstance(contract, StrikeOption)
        prices[row], strikes[row] = valuation.price * contract.notional, contract.strike
        vols[row] = np.nan if valuation.vol is None else valuation.vol
        times[row], forwards[row] = contract.expiry.time, book.market.forward(contract.expiry).price
    return {"prices": prices, "strikes": strikes, "vols": vols, "times": times, "forwards": forwards}


def _greeks(book: BatchPricer, count: int) -> dict[str, Floats]:
    """One column for each greek, scaled by the notionals.

    A row that has expired does not depend on a model's parameters.
    """
    columns: dict[str, Floats] = defaultdict(lambda: np.zeros(count))
    for strip in book.strips:
        assert strip.greeks is not None
        for name, values in zip(*strip.greeks.times(strip.strip.notionals), strict=True):
            columns[name][strip.rows] = values
    for row, valued in book.contracts.items():
        for name, value in (valued.greeks or {}).items():
            columns[name][row] = value * valued.contract.notional
    failed = np.fromiter(book.errors, int)
    for column in columns.values():
        column[failed] = np.nan
    return dict(columns)
