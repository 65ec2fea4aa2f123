"""A priced batch, written out with one row for each instrument."""

from typing import Any

import numpy as np

from app.problems import row_error
from app.schemas.common import Json
from app.schemas.instruments.catalogue import terms_json
from engine.market import Market
from engine.pricing.analytic.strips import split
from engine.risk.batch_pricer import BatchPricer, ValuedContract, ValuedStrip
from engine.risk.fx_premium import Premiums


def rows_json(book: BatchPricer, count: int) -> list[Json]:
    """The batch's `count` results in the order of the request, each a price or an error."""
    results: list[Any] = [None] * count
    premiums = Premiums.on(book.market) if book.with_greeks else None
    for strip in book.strips:
        for row, result in zip(strip.rows.tolist(), _strip_rows(strip, premiums), strict=True):
            results[row] = result
    for row, contract in book.contracts.items():
        results[row] = _contract_row(book.market, contract, premiums)
    for row, error in book.errors.items():
        results[row] = row_error(error)
    return results


def _strip_rows(valued: ValuedStrip, premiums: Premiums | None) -> list[Json]:
    strip, priced, method = valued.strip, valued.priced, valued.method
    time, forward, discount, *_ = valued.forward
    prices, strikes = (priced.prices * strip.notionals).tolist(), strip.strikes.tolist()
    results = [
        {
            "price": price,
            "forward_price": price / discount,
            "forward": forward,
            "time": time,
            "strike": strike,
            "vol": vol if vol > 0 else None,
            "method": method,
            "greeks": None,
        }
        for price, strike, vol in zip(prices, strikes, priced.vols.tolist(), strict=True)
    ]
    black_prices = (priced.black_prices * strip.notionals).tolist()
    for index in np.flatnonzero(strip.is_digital).tolist():
        results[index].update(split(prices[index], black_prices[index]))
    if valued.greeks and premiums:
        greeks = valued.greeks.times(strip.notionals).rows()
        quoted = (column.tolist() for column in premiums.quoted(priced.prices, strip.notionals))
        of_strike = map(premiums.percent_domestic, priced.prices.tolist(), strikes)
        for result, own, amount, pips, foreign, domestic in zip(results, greeks, *quoted, of_strike, strict=True):
            result["greeks"], result["smile_dynamic"] = own, valued.dynamic
            result["premium"] = _premium_json(premiums, amount, pips, foreign, domestic)
    return results


def _contract_row(market: Market, valued: ValuedContract, premiums: Premiums | None) -> Json:
    contract, valuation, notional = valued.contract, valued.valuation, valued.contract.notional
    forward, price = valuation.forward or market.forward(contract.expiry), valuation.price * notional
    result = {
        "price": price,
        "forward_price": price / forward.discount,
        "forward": (market.forward(contract.horizon) if contract.is_linear else forward).price,
        **terms_json(contract, market, valuation.price),
        "vol": valuation.vol,
        "method": valuation.method,
        "greeks": None,
    }
    for name, amount in valuation.parts.items():
        result[name] = amount * notional
    if valued.greeks and premiums:
        result["greeks"] = {name: value * notional for name, value in valued.greeks.items()}
        result["smile_dynamic"] = valued.dynamic
        domestic = premiums.percent_domestic(valuation.price, result["strike"])
        result["premium"] = _premium_json(premiums, *premiums.quoted(valuation.price, notional), domestic)
    return result


def _premium_json(premiums: Premiums, amount: float, pips: float, foreign: float, domestic: float | None) -> Json:
    return {
        "date": premiums.date,
        "amount": amount,
        "pip_size": premiums.pip_size,
        "domestic_pips": pips,
        "percent_foreign": foreign,
        "percent_domestic": domestic,
    }
