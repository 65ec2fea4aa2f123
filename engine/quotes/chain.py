"""An option chain as listed, and the curves that it implies."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from engine.curves.carry import Carry
from engine.curves.curve import Curve
from engine.curves.matching import with_implied_rates, with_implied_yields
from engine.dates.timeline import Expiry
from engine.errors import Invalid, Notice
from engine.numerics.arrays import Bools, Floats, Ints
from engine.numerics.ordering import opens_a_run, order_by, runs
from engine.quotes.dividend_signs import dividend_notices
from engine.quotes.parity import Line, Pairs, american_rate, pooled_rates
from engine.quotes.stale_spot import stale_spot_warnings

_LEAST_PAIRS = 3  # with fewer, one changed quote would move a forward
_CLEAR_ERRORS, _CLEAR_SPREADS = 3.0, 0.25  # a forward has moved if it is off by both: in errors, and in half spreads


@dataclass(frozen=True, eq=False)
class Chain:
    """A listed option chain: one row an option, NaN where a number is missing.

    With mids only, bids and asks are the same array.

    `expiries` holds those of the times that are still to come. A sign of 0 leaves the right open,
    which vols allow. A premium in the asset, times the forward, is the undiscounted price.
    """

    times: Floats
    expiries: Mapping[float, Expiry]
    strikes: Floats
    signs: Floats
    bids: Floats
    asks: Floats
    in_vols: bool = False
    american: bool = False
    in_asset: bool = False

    @property
    def two_sided(self) -> bool:
        """Whether bids and asks were given, and not only mids."""
        return self.bids is not self.asks

    @cached_property
    def mids(self) -> Floats:
        """The mean of each row's bid and ask."""
        return 0.5 * (self.bids + self.asks)

    @cached_property
    def quoted(self) -> Bools:
        """Whether each row has a positive bid and an ask that is no lower."""
        return (self.bids > 0) & (self.asks >= self.bids)

    @cached_property
    def tick(self) -> float:
        """The step to which every price seems to be rounded, or zero."""
        prices = np.r_[self.bids[self.quoted], self.asks[self.quoted]]
        ticks = () if self.in_vols else (0.05, 0.01, 0.005, 0.001, 1e-4, 5e-5)
        return next((tick for tick in ticks if np.all(np.abs(prices / tick - np.round(prices / tick)) < 1e-6)), 0.0)

    def with_least_spread(self) -> "Chain":
        """The chain with each zero spread widened to a tick.

        A bid that equals its ask is a price rounded to the tick.
        """
        is_locked = self.quoted & (self.asks == self.bids)
        if not (self.two_sided and is_locked.any() and self.tick):
            return self
        half_ticks = 0.5 * self.tick * is_locked
        return replace(self, bids=self.bids - half_ticks, asks=self.asks + half_ticks)

    def pairs(self, spot: float) -> list[Pairs]:
        """The call-put pairs of each expiry that has any. Premiums in the asset are scaled by the spot."""
        if self.in_vols:
            return []
        pairs_by_expiry = []
        unit = spot if self.in_asset else 1.0
        half_spreads = np.maximum(0.5 * (self.asks - self.bids), max(0.5 * self.tick, 1e-7 * spot / unit))
        calls, puts = self._paired_rows(half_spreads)
        noise = np.hypot(half_spreads[calls], half_spreads[puts])
        columns = self.strikes[calls], unit * self.mids[calls], unit * self.mids[puts], unit * noise
        for rows in runs(self.times[calls]):
            if expiry := self.expiries.get(self.times.item(calls[rows.start])):
                pairs_by_expiry.append(Pairs(expiry, *(column[rows] for column in columns)))
        return pairs_by_expiry

    def _paired_rows(self, half_spreads: Floats) -> tuple[Ints, Ints]:
        """The rows of the paired calls and of their puts, by time and strike.

        A repeated option gives its tightest quote.
        """
        rows = np.flatnonzero(self.quoted & (self.signs != 0))
        rows = rows[order_by(self.times[rows], self.strikes[rows])]
        options = 2.0 * opens_a_run(self.times[rows], self.strikes[rows]).cumsum() + (self.signs[rows] > 0)
        order = order_by(options, half_spreads[rows])
        order = order[opens_a_run(options[order])]
        puts = np.flatnonzero((np.diff(options[order]) == 1) & (self.signs[rows[order[:-1]]] < 0))
        return rows[order[puts + 1]], rows[order[puts]]


class LeftOut(NamedTuple):
    """Which curves were not given, and whether the asset's was given as forwards."""

    rates: bool
    yields: bool
    forwards_given: bool = False


def implied_carry(chain: Chain, carry: Carry, left_out: LeftOut) -> tuple[Carry, list[Notice]]:
    """Replace the curves that were left out by those that put-call parity implies, and check the others against it."""
    expiries, notices = chain.pairs(carry.spot), list[Notice]()
    if chain.in_asset and left_out.rates and not (carry.is_future or carry.dividends):
        carry, left_out = _with_basis_as_rate(chain, carry, left_out)
    given = carry
    if not expiries:
        return carry, _assumed(chain, left_out.rates, left_out.yields and not carry.is_future)
    _require_rights_in_order(expiries)
    if left_out.rates and not chain.in_asset:
        rates = _rates(chain, expiries, carry, notices)
        curve = _through([pairs.expiry.delivery for pairs in expiries], rates)
        carry = replace(carry, discount_curve=curve, yield_curve=curve if carry.is_future else carry.yield_curve)
    lines = {pairs.expiry.time: _line(chain, pairs, carry) for pairs in expiries}
    forwards = _agreeing(chain, carry, lines)
    if not (carry.dividends or carry.is_future or chain.in_asset):
        notices += dividend_notices(expiries, lines, carry, chain.american)
    notices += stale_spot_warnings(expiries, lines, carry, chain.american)
    if left_out.forwards_given and left_out.rates:
        outrights = {expiry: given.forward(expiry).price for expiry in chain.expiries.values()}
        carry = with_implied_yields(carry, outrights)
        carry = replace(carry, yield_curve=replace(carry.yield_curve, noisy=False))
    if left_out.forwards_given or not (left_out.rates or left_out.yields):
        return carry, notices + _contradictions(chain, carry, expiries, lines)
    if not forwards:
        raise Invalid("put-call parity gives no positive forward; check that the rights and prices match")
    if unpaired := len(chain.expiries) - sum(line.forward > 0 for line in lines.values()):
        detail = f"{unpaired} expiries have no strike with both rights quoted; their forwards follow the others'"
        notices.append(Notice("forward_interpolated", detail))
    return (with_implied_yields if left_out.yields else with_implied_rates)(carry, forwards), notices


def _with_basis_as_rate(chain: Chain, carry: Carry, left_out: LeftOut) -> tuple[Carry, LeftOut]:
    """Let the forwards set the discount rate of a chain quoted in the coin, unless a yield is given.

    A premium in the coin is paid now, and is worth its quote times the spot. That is true if the coin yields nothing.
    """
    if left_out.yields:
        return replace(carry, basis_is_rate=True), left_out
    if not left_out.forwards_given:
        return carry, left_out
    forwards = {expiry: carry.forward(expiry).price for expiry in chain.expiries.values()}
    yielding_nothing = replace(carry, yield_curve=Curve.flat(0.0), basis_is_rate=True)
    return meeting_forwards(yielding_nothing, forwards), left_out._replace(rates=False)


def renewed_carry(
    chain: Chain, carry: Carry, held: Collection[float], imply_forwards: bool
) -> tuple[Carry, list[Notice]]:
    """Update the carry for a chain of changed quotes. `held` lists the expiry times of the quotes that are kept.

    A kept expiry keeps its forward unless the chain's pairs clearly imply another. Forwards that were given are only
    checked against the pairs.
    """
    expiries = [
        pairs
        for pairs in chain.pairs(carry.spot)
        if pairs.strikes.size >= _LEAST_PAIRS or pairs.expiry.time not in held
    ]
    _require_rights_in_order(expiries)
    lines = {pairs.expiry.time: _line(chain, pairs, carry) for pairs in expiries}
    if not imply_forwards:
        return carry, _contradictions(chain, carry, expiries, lines)
    for pairs in expiries:
        line = lines[time := pairs.expiry.time]
        clear = max(_CLEAR_ERRORS * line.forward_error, _CLEAR_SPREADS * float(pairs.noise.min()))
        if time in held and abs(line.forward - carry.forward(pairs.expiry).price) < clear:
            del lines[time]
    if not (moved := _agreeing(chain, carry, lines)):
        return carry, []
    kept = {expiry: carry.forward(expiry).price for expiry in map(carry.timeline.expiry, held)}
    return meeting_forwards(carry, {expiry: kept[expiry] for expiry in kept if expiry not in moved} | moved), []


def meeting_forwards(carry: Carry, forwards: Mapping[Expiry, float]) -> Carry:
    """The carry with the yields that these forwards imply. If expiries share a delivery, the last one counts."""
    start = carry.timeline.spot_time + 1e-12
    by_delivery = {round(expiry.delivery, 12): expiry for expiry in forwards if expiry.delivery > start}
    return (
        with_implied_yields(carry, {expiry: forwards[expiry] for expiry in by_delivery.values()})
        if by_delivery
        else carry
    )


def _require_rights_in_order(expiries: list[Pairs]) -> None:
    gaps = [pairs.calls - pairs.puts for pairs in expiries if pairs.strikes.size > 2]
    rising = [np.count_nonzero(gap[1:] > gap[:-1]) > 0.6 * (gap.size - 1) for gap in gaps]
    if 2 * sum(rising) > len(rising):
        raise Invalid("calls gain on puts as the strike rises, so the rights seem to be swapped", "rights")


def _assumed(chain: Chain, imply_rates: bool, imply_yields: bool) -> list[Notice]:
    why = (
        "vols imply no curves"
        if chain.in_vols
        else "no strike has both a call and a put quoted, so parity implies no curves"
    )
    if imply_rates and not (chain.in_vols or chain.in_asset):
        raise MissingCurve(f"{why}; give the discount curve")
    missing = [
        name for name, absent in (("rate", imply_rates and not chain.in_asset), ("asset yield", imply_yields)) if absent
    ]
    return [Notice("curve_assumed", f"{why}; the {' and the '.join(missing)} are taken as zero")] if missing else []


class MissingCurve(Invalid):
    """The discount curve was left out, and the quotes cannot imply it."""


def _rates(chain: Chain, expiries: list[Pairs], carry: Carry, notices: list[Notice]) -> Floats:
    if chain.american:
        rate = american_rate(expiries, carry)
        detail = (
            f"American quotes pin the rate only loosely; {rate:.2%} fits best. Give the discount curve if you have it"
        )
        notices.append(Notice("rate_uncertain", detail))
        return np.full(len(expiries), rate)
    rates, error = pooled_rates(expiries, carry.spot)
    if error > 0.01:
        detail = f"parity gives the rate only as {rates[-1]:.2%} +- {error:.2%}. Give the discount curve if you have it"
        notices.append(Notice("rate_uncertain", detail))
    return rates


def _through(times: list[float], rates: Floats) -> Curve:
    pillars = dict(sorted(zip(times, rates.tolist(), strict=True)))
    return Curve(tuple(pillars), tuple(time * rate for time, rate in pillars.items()), "linear_zero")


def _line(chain: Chain, pairs: Pairs, carry: Carry) -> Line:
    if chain.in_asset:  # call - put = spot (1 - strike/forward), so the slope is spot/forward
        line = pairs.line(1.0)
        if line.forward > 0:
            for _ in range(6):
                line = pairs.line(carry.spot / max(line.forward, 1e-3 * carry.spot))
        return line
    if chain.american:
        return pairs.american_line(carry)
    return pairs.line(carry.discount_curve.discount(min(pairs.expiry.delivery, carry.discount_curve.reach)))


def _agreeing(chain: Chain, carry: Carry, lines: dict[float, Line]) -> dict[Expiry, float]:
    """One implied forward for each delivery date.

    Where expiries share one, the forward with the least error is used.
    """
    best: dict[float, Expiry] = {}
    for time, line in sorted(lines.items(), key=lambda item: -item[1].forward_error):
        expiry = chain.expiries[time]
        if line.forward > 0 and expiry.delivery > carry.timeline.spot_time + 1e-12:
            best[expiry.delivery] = expiry
    return {expiry: lines[expiry.time].forward for expiry in best.values()}


def _contradictions(chain: Chain, carry: Carry, expiries: list[Pairs], lines: dict[float, Line]) -> list[Notice]:
    """A warning if the curves' forwards differ from those of put-call parity by more than the quotes' noise."""
    worst, count = (0.0, ""), 0
    for pairs in expiries:
        expiry, line = pairs.expiry, lines[pairs.expiry.time]
        given = carry.forward(expiry).price
        allowed = max(4 * line.forward_error, float(pairs.noise.min()), 0.005 * pairs.straddle)
        if (excess := math.fabs(given - line.forward) / allowed) > 1:
            count += 1
            worst = max(worst, (excess, f"at {expiry} they give {given:.6g} and parity {line.forward:.6g}"))
    detail = (
        f"the curves contradict put-call parity at {count} expiries, so call and put vols disagree: {worst[1]}. "
        "Leave out asset_yield_curve to have the forwards implied"
    )
    return [Notice("curves_contradict_quotes", detail)] if count else []
