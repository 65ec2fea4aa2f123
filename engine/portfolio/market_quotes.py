"""The market's bid and ask for a portfolio's listed options, and marking those options to mid."""

import math
from collections.abc import Iterable, Iterator
from datetime import date
from typing import NamedTuple

import numpy as np

from engine.black.formula import forward_prices
from engine.dates.timeline import Expiry
from engine.errors import EngineError
from engine.instruments.strip import AMERICAN, VANILLA
from engine.instruments.terminal import Vanilla
from engine.market import Market
from engine.numerics.arrays import Floats, Ints
from engine.portfolio.valuation import GroupValuation
from engine.quotes.chain import Chain
from engine.trades.options import VanillaTrade

_SAME_TIME = 1e-9  # years


class Quote(NamedTuple):
    """The bid and the ask for a unit notional, in cash. A side that is not quoted is None."""

    bid: float | None
    ask: float | None

    @property
    def mid(self) -> float | None:
        """The mean of the two sides. None unless there is an ask above zero, and a bid that is no higher."""
        if self.bid is None or not self.ask or not 0 <= self.bid <= self.ask:
            return None
        return (self.bid + self.ask) / 2


class _Option(NamedTuple):
    day: date
    sign: float
    strike: float
    is_american: bool


class _Held(NamedTuple):
    row: int
    expiry: Expiry
    option: _Option
    notional: float


class ListedQuotes:
    """The options that some chains quote, as they were sent. A later chain replaces an earlier one's quote."""

    def __init__(self, chains: Iterable[Chain], market: Market) -> None:
        self._by_time: dict[_Option, dict[float, Quote]] = {}
        for chain in chains:
            for time, expiry in chain.expiries.items():
                if time >= 0:
                    self._add(chain, expiry, np.flatnonzero(chain.times == time), market)

    def _add(self, chain: Chain, expiry: Expiry, rows: Ints, market: Market) -> None:
        for sign in (1.0, -1.0):
            own = rows[chain.signs[rows] != -sign]  # a vol with no right is that of both
            strikes = chain.strikes[own]
            quoted = chain.bids[own], chain.asks[own]
            try:
                bids, asks = (_in_cash(side, chain, strikes, sign, expiry, market) for side in quoted)
            except EngineError:  # the curves do not reach this expiry, so nothing is priced there
                return
            for strike, *sides in zip(strikes.tolist(), bids.tolist(), asks.tolist(), strict=True):
                quote = Quote(*(None if math.isnan(side) else side for side in sides))
                option = _Option(expiry.expiry_date, sign, strike, chain.american)
                self._by_time.setdefault(option, {})[expiry.time] = quote

    def of(self, values: GroupValuation) -> dict[int, Quote]:
        """The quote of each priced position that is one of these very options, by row."""
        found = ((held.row, self._quote(held)) for held in _held_options(values)) if self._by_time else ()
        return {row: quote for row, quote in found if quote and quote != (None, None) and row not in values.errors}

    def _quote(self, held: _Held) -> Quote | None:
        """The quote at the option's own time. An expiry with no time of day also matches the only one of its day."""
        quotes = self._by_time.get(held.option, {})
        for time, quote in quotes.items():
            if abs(time - held.expiry.time) < _SAME_TIME or (len(quotes) == 1 and not held.expiry.timestamp):
                return quote
        return None


def _in_cash(side: Floats, chain: Chain, strikes: Floats, sign: float, expiry: Expiry, market: Market) -> Floats:
    if not chain.in_vols:
        return side * market.spot if chain.in_asset else side
    forward = market.forward(expiry)
    total_vols = np.nan_to_num(side) * math.sqrt(expiry.time)
    return np.where(side > 0, forward.discount * forward_prices(forward.price, strikes, total_vols, sign), np.nan)


def _held_options(values: GroupValuation) -> Iterator[_Held]:
    """Yield the positions that are plain European or American options with time left, or that expire now."""
    for rows, strip in values.holdings.strips:
        columns = (rows, strip.kinds, strip.signs, strip.strikes, strip.notionals)
        for row, kind, sign, strike, notional in zip(*(column.tolist() for column in columns), strict=True):
            if kind in (VANILLA, AMERICAN):
                option = _Option(strip.expiry.expiry_date, sign, strike, kind == AMERICAN)
                yield _Held(row, strip.expiry, option, notional)
    for row, contract in values.holdings.contracts.items():
        trade = values.group.trade(row)
        if isinstance(contract, Vanilla) and isinstance(trade, VanillaTrade) and trade.strip_kind is not None:
            option = _Option(contract.expiry.expiry_date, contract.sign, contract.strike, contract.american)
            yield _Held(row, contract.expiry, option, contract.notional)


def mark_to_mid(values: GroupValuation, quotes: dict[int, Quote]) -> dict[int, float]:
    """Value each option that has a mid at that mid, in place. Returns the model prices that this replaces, by row."""
    model_prices = {}
    for held in _held_options(values):
        if held.row in quotes and (mid := quotes[held.row].mid) is not None:
            place = values.place(held.row)
            model_prices[held.row] = values.prices.item(place)
            proceeds = sum(each.notional * each.owed for each in values.proceeds.get(held.row, ()))
            values.prices[place] = held.notional * mid + proceeds
            values.standard_errors.pop(held.row, None)
    return model_prices
