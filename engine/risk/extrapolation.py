"""Warns of prices that rest on strikes or expiries beyond the quotes, on an implausible wing, or on a thin history.

The first two ask what share of a price comes from outside a range of strikes. The shares are estimates from the
surface's European prices, good enough to warn by, and cost next to nothing for a contract inside the range.
"""

import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from engine.black.restating import restated_k
from engine.dates.timeline import Expiry
from engine.errors import Notice
from engine.instruments.barriers import BarrierContract, Leg
from engine.instruments.base import Contract
from engine.instruments.expression import Expression
from engine.instruments.fixings import Asian, BasketCertificate, Lookback, VarianceSwap
from engine.instruments.strip import AMERICAN, ASSET_DIGITAL, CASH_DIGITAL, Strip, kind_of
from engine.instruments.terminal import European, Outright, StrikeOption, Vanilla
from engine.market import Market
from engine.models.local_vol import LocalVol
from engine.models.model import Model
from engine.models.slv import Slv
from engine.models.slv_leverage import leverage
from engine.numerics.arrays import Bools, Floats, Ints, OneOrMany
from engine.numerics.jit import kernel
from engine.pricing.analytic.european import INSTANT, vanilla_on
from engine.quotes.table import Quotes
from engine.surfaces.distribution import SmileDistribution
from engine.surfaces.surface import Surface
from engine.surfaces.wings import remedy

_MUCH = 0.2  # of a price. A variance swap on 10-delta quotes stays below, and one on strikes of 90 to 110 does not
_MUCH_TIME = 0.1  # of the time to expiry past the last quote, or of the first quote's time that is not used
_NEXT_TO = 0.1  # in total vols: a strike this close to a quote is as good as quoted
_SLOPE_FELT = 0.25  # in total vols: a wing sets the smile's slope, and so digitals and barriers, this far inside it
_REPLICATION = np.sinh(np.linspace(-3.7, 3.7, 301))  # in total vols, out to 20
_NAMED_ROWS = 10
_LOGARITHM = Expression.parse("log(S)")


class _Range(NamedTuple):
    low: float
    high: float

    def holds(self, strikes: OneOrMany) -> Any:
        return (self.low <= strikes) & (strikes <= self.high)


_NO_STRIKES = _Range(math.inf, 0.0)


def extrapolation_warnings(
    market: Market, model: Model | None, contracts: Mapping[int, Contract], prices: Mapping[int, float]
) -> list[Notice]:
    """The extrapolation warnings of simulated `prices`, which are by row and for a unit notional."""
    check = ExtrapolationCheck(market, model)
    for row, price in prices.items():
        check.add(row, contracts[row], price)
    notices, horizon = check.notices(), max((each.expiry.time for each in contracts.values()), default=0.0)
    if isinstance(model, Slv) and horizon >= INSTANT and market.surface is not None:
        notices += leverage(market.surface, model.variance, horizon).notices
    return notices


class ExtrapolationCheck:
    """Gathers the rows whose prices rest on extrapolation or a thin history. Prices are for a unit notional."""

    def __init__(self, market: Market, model: Model | None) -> None:
        self.market = market
        reads_surface = market.surface is not None and (model is None or isinstance(model, LocalVol | Slv))
        self._quoted = _quoted_strikes(market.quotes) if reads_surface and market.quotes is not None else None
        self._slices: dict[float, _Slice] = {}
        self._by_strike: list[int] = []
        self._by_time: list[int] = []
        self._on_wing: list[int] = []
        self._of_history: dict[Notice, None] = {}

    def add(self, row: int, contract: Contract, price: float) -> None:
        """Check one priced contract."""
        time = contract.expiry.time
        if contract.past:
            self._of_history |= dict.fromkeys(contract.past.notices)
        if self._quoted is None or time < INSTANT or isinstance(contract, BasketCertificate | Outright):
            return
        if isinstance(contract, Vanilla) and self._quoted.at(time).holds(contract.strike):
            return
        here = self._slice(contract.expiry)
        if here.time_unquoted and here.rests_outside(contract, price, _NO_STRIKES):
            self._by_time.append(row)
        if here.rests_outside(contract, price, here.quoted):
            self._by_strike.append(row)
        inset = -_NEXT_TO if isinstance(contract, Vanilla) else _SLOPE_FELT
        if self.market.implausible_wings and here.rests_outside(contract, price, here.plausible(inset)):
            self._on_wing.append(row)

    def add_strip(self, rows: Ints, strip: Strip, prices: Floats) -> None:
        """Check a priced strip, whose options are at these `rows` of the book."""
        if self._quoted is None:
            return
        strikes, is_digital = strip.strikes, strip.is_digital
        needs_check = is_digital | ~self._quoted.at(strip.expiry.time).holds(strikes)
        if not needs_check.any():
            return
        here = self._slice(strip.expiry)
        feels_vol = needs_check & _feel_vol(strip.kinds, strip.signs, strikes, prices, *here.levels)
        if here.time_unquoted:
            self._by_time += rows[feels_vol].tolist()
        self._by_strike += rows[feels_vol & ~here.quoted.holds(strikes)].tolist()
        if self.market.implausible_wings:
            for_digitals, for_vanillas = here.plausible(_SLOPE_FELT), here.plausible(-_NEXT_TO)
            is_plausible = np.where(is_digital, for_digitals.holds(strikes), for_vanillas.holds(strikes))
            self._on_wing += rows[feels_vol & ~is_plausible].tolist()

    def notices(self) -> list[Notice]:
        """The warnings for all the rows checked so far."""
        quotes, surface = self.market.quotes, self.market.surface
        notices = list(self._of_history)[:_NAMED_ROWS]
        if self._by_strike:
            detail = "comes from strikes beyond the quotes, where the vol is extrapolated"
            notices.append(_about_rows("beyond_quotes", self._by_strike, detail))
        if self._by_time and quotes is not None:
            times = quotes.ranges[0]
            detail = f"comes from outside the quoted expiries, {times[0]:.6g} to {times[-1]:.6g} years"
            notices.append(_about_rows("beyond_quotes", self._by_time, detail))
        if self._on_wing and surface is not None:
            detail = f"comes from a wing whose density has a hole and a second hump. {remedy(surface.method)}"
            notices.append(_about_rows("implausible_wing", self._on_wing, detail))
        return notices

    def _slice(self, expiry: Expiry) -> "_Slice":
        if (here := self._slices.get(expiry.time)) is None:
            here = self._slices[expiry.time] = _Slice(self.market, self.market.black_vols_to(0.0), expiry)
        return here


def _about_rows(code: str, rows: Sequence[int], cause: str) -> Notice:
    """A warning that names the first few rows. Its `data` has those `rows`, the `count` of all, and the `cause`."""
    named = sorted(map(int, rows))[:_NAMED_ROWS]
    more = f" and {len(rows) - _NAMED_ROWS} more" if len(rows) > _NAMED_ROWS else ""
    detail = f"much of the price of instrument(s) {', '.join(map(str, named))}{more} {cause}"
    return Notice(code, detail, {"rows": named, "count": len(rows), "cause": cause})


class _QuotedStrikes:
    """The lowest and the highest strike of each quoted expiry: a test of most vanillas that needs no forward."""

    def __init__(self, quotes: Quotes) -> None:
        used = quotes.used()
        smiles = used.by_expiry()
        self.times: list[float] = [used.times.item(rows[0]) for rows in smiles]
        self.ranges = [_Range(used.strikes.item(rows[0]), used.strikes.item(rows[-1])) for rows in smiles]

    def at(self, time: float) -> _Range:
        """The strikes within the quotes of this expiry, or of those on both sides of it."""
        later = bisect_left(self.times, time)
        if later < len(self.times) and time == self.times[later]:
            return self.ranges[later]
        if later in (0, len(self.times)):
            return _NO_STRIKES
        before, after = self.ranges[later - 1], self.ranges[later]
        return _Range(max(before.low, after.low), min(before.high, after.high))


_QUOTED_STRIKES: WeakKeyDictionary[Quotes, _QuotedStrikes] = WeakKeyDictionary()


def _quoted_strikes(quotes: Quotes) -> _QuotedStrikes:
    if (known := _QUOTED_STRIKES.get(quotes)) is None:
        known = _QUOTED_STRIKES[quotes] = _QuotedStrikes(quotes)
    return known


class _Slice:
    """One expiry of the market."""

    def __init__(self, market: Market, surface: Surface, expiry: Expiry) -> None:
        assert market.quotes is not None
        self.market, self.surface, self.expiry = market, surface, expiry
        self.forward = market.forward(expiry)._replace(floor=0.0)  # these are Black's vols
        self.levels = market.spot, self.forward.price, self.forward.discount
        time, ranges = expiry.time, market.quotes.ranges
        self.times = times = ranges[0].tolist()
        self.time_unquoted = time < (1 - _MUCH_TIME) * times[0] or (1 - _MUCH_TIME) * time > times[-1]
        later = min(bisect_left(times, time), len(times) - 1)
        earlier = max(later - 1, 0)
        share = min((time - times[earlier]) / (times[later] - times[earlier]), 1.0) if later else 1.0
        low = (1 - share) * ranges.item(1, earlier) + share * ranges.item(1, later)
        high = (1 - share) * ranges.item(2, earlier) + share * ranges.item(2, later)
        self.total_vol = surface.deviation(time)
        self.quoted = self._strikes(low - _NEXT_TO * self.total_vol, high + _NEXT_TO * self.total_vol)

    def plausible(self, inset: float) -> _Range:
        """The strikes `inset` total vols short of the implausible wings of the quoted expiries around this one."""
        low, high = self._wing_edges
        return self._strikes(low + inset * self.total_vol, high - inset * self.total_vol)

    @cached_property
    def _wing_edges(self) -> tuple[float, float]:
        before = max((time for time in self.times if time <= self.expiry.time), default=self.times[0])
        after = min((time for time in self.times if time >= self.expiry.time), default=self.times[-1])
        wings = [wing for wing in self.market.implausible_wings if wing.time in (before, after)]
        low = max((wing.edge for wing in wings if wing.side < 0), default=-math.inf)
        high = min((wing.edge for wing in wings if wing.side > 0), default=math.inf)
        share = self.market.carry.pure_share(self.expiry.time)
        low, high = (
            restated_k(np.array([edge]), share).item() if math.isfinite(edge) else edge for edge in (low, high)
        )
        return low, high

    def rests_outside(self, contract: Contract, price: float, inside: _Range) -> bool:
        """Whether much of the price comes from strikes that are not `inside`; with none, from the vol at all."""
        if isinstance(contract, StrikeOption):
            if inside.holds(contract.strike):
                return False
            return _feels_vol(kind_of(contract), contract.sign, contract.strike, price, *self.levels)
        if isinstance(contract, European):
            return self._replicated_outside(contract, price, inside)
        if isinstance(contract, VarianceSwap):
            strip = European(expiry=self.expiry, payoff=_LOGARITHM)
            return self._replicated_outside(strip, 0.0, inside)
        if isinstance(contract, BarrierContract):
            return self._struck_outside(contract, inside) or self._barrier_outside(contract, price, inside)
        if isinstance(contract, Asian | Lookback) and contract.strike and inside is not _NO_STRIKES:
            return contract.strike > inside.high if contract.sign > 0 else contract.strike < inside.low
        return inside is _NO_STRIKES

    def _strikes(self, low: float, high: float) -> _Range:
        return _Range(self.forward.price * math.exp(low), self.forward.price * math.exp(high))

    def _replicated_outside(self, contract: European, price: float, inside: _Range) -> bool:
        """A payoff is a forward and a strip of options, weighted by its second derivative (Carr and Madan)."""
        k = _REPLICATION * min(self.total_vol, 1.0)
        strikes = self.forward.price * np.exp(k)
        with np.errstate(all="ignore"):
            payoffs = contract.pays(strikes)
            weights = np.diff(np.diff(payoffs) / np.diff(strikes))
            options = self.forward.price * SmileDistribution(self.surface, self.expiry.time).time_values(k[1:-1])
            strip = self.forward.discount * np.nan_to_num(weights * options, posinf=0.0, neginf=0.0)
        is_below = strikes[1:-1] < inside.low
        is_above = (strikes[1:-1] > inside.high) & ~is_below
        outside = abs(strip[is_below].sum()) + abs(strip[is_above].sum())
        rounding = 1e-9 * np.abs(payoffs[np.abs(_REPLICATION) < 1]).max()  # all that a forward leaves in the strip
        return bool(outside > _MUCH * max(abs(price), abs(strip.sum()), rounding))

    def _struck_outside(self, contract: BarrierContract, inside: _Range) -> bool:
        """Whether the contract is an option that is out of the money and struck outside."""
        untouched, touched, _ = contract.outcomes
        legs = [touched] if contract.is_hit(self.market.spot) else [untouched, touched]
        options = [leg for leg in legs if leg.quantity > 0 and leg.strike]
        return any(leg.strike > inside.high if leg.sign > 0 else leg.strike < inside.low for leg in options)

    def _barrier_outside(self, contract: BarrierContract, price: float, inside: _Range) -> bool:
        """Whether barriers that are not `inside` add or take away much of the price.

        The effect of two barriers is shared between them by the probability of ending beyond each.
        """
        barriers = [contract.lower, contract.upper]
        is_outside = np.array([0 < level < math.inf and not inside.low <= level <= inside.high for level in barriers])
        if not is_outside.any() or contract.is_hit(self.market.spot):
            return False
        effect = abs(price - self._leg_price(contract.outcomes.untouched))
        if contract.lower > 0 and contract.upper < math.inf:
            below, above = SmileDistribution(self.surface, self.expiry.time).tails(
                np.log(np.divide(barriers, self.forward.price))
            )
            probabilities = np.abs([below[0], above[1]]) + 1e-300
            effect *= probabilities[is_outside].sum() / probabilities.sum()
        return bool(effect >= _MUCH * abs(price))

    def _leg_price(self, leg: Leg) -> float:
        option = vanilla_on(self.surface, self.forward, leg.option(self.expiry)).price if leg.quantity else 0.0
        return leg.cash * self.forward.discount + leg.quantity * option


@kernel("b1(i8, f8, f8, f8, f8, f8, f8)")
def _feels_vol(
    kind: int, sign: float, strike: float, price: float, spot: float, forward: float, discount: float
) -> bool:
    """Whether an option's price is far from what it would be if there were no vol."""
    gain = sign * (forward - strike)
    if kind >= CASH_DIGITAL:
        certain = discount * (gain > 0) * (forward if kind == ASSET_DIGITAL else 1.0)
    else:
        certain = max(discount * gain, (kind == AMERICAN) * sign * (spot - strike), 0.0)
    return strike > 0 and abs(price - certain) >= _MUCH * price


@kernel("b1[::1](i8[::1], f8[::1], f8[::1], f8[::1], f8, f8, f8)")
def _feel_vol(
    kinds: Ints, signs: Floats, strikes: Floats, prices: Floats, spot: float, forward: float, discount: float
) -> Bools:
    out = np.empty(kinds.size, np.bool_)
    for i in range(out.size):
        out[i] = _feels_vol(kinds[i], signs[i], strikes[i], prices[i], spot, forward, discount)
    return out
