"""P&L by greeks: each greek times the move of its own risk factor.

A position that fixes or expires between the two snapshots has its move split at its last fixing. The first day's
greeks take the move up to that fixing. The greeks of what is then left, if anything is, take the rest.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.errors import EngineError
from engine.instruments.terminal import Settled
from engine.market import Market
from engine.models.model import FourierModel
from engine.numerics.arrays import Bools, Floats, Ints
from engine.portfolio.attribution_path import AttributionPath
from engine.portfolio.valuation import Dated, GroupValuation
from engine.quotes.history import Fixing
from engine.scenarios.ageing import Elapsed
from engine.scenarios.shift import MarketShift

TERMS = ("theta", "delta", "gamma", "vega", "vanna", "volga", "rho", "rho_foreign")


class _Moves(NamedTuple):
    """The moves of one underlying, for each position of a lot."""

    spots: Floats
    vols: Floats
    rates: Floats
    yields: Floats

    def where(self, applies: Bools) -> "_Moves":
        return _Moves(*(np.where(applies, column, 0.0) for column in self))


class GreekTerms:
    """The terms of one lot, as arrays that follow its `rows`. A greek that a position lacks explains nothing.

    `risk` has the first day's greeks. `after_spot` is the lot at the later time, with the history as it really was.
    """

    def __init__(
        self, risk: GroupValuation, after_spot: GroupValuation, paths_by_underlying: Mapping[str, AttributionPath]
    ) -> None:
        self.risk, self.after_spot, self.paths_by_underlying, self.group = (
            risk,
            after_spot,
            paths_by_underlying,
            risk.group,
        )
        self.by_greek = {name: np.zeros(risk.rows.size) for name in TERMS}
        self.errors = risk.errors.copy()
        """Why greeks are lacking, by row."""
        self._fixings = {name: self._new_fixings(name) for name in self.group.underlyings}
        self._has_ended = self._ended()
        self._add_theta()
        self._add_moves()

    def _new_fixings(self, underlying: str) -> dict[int, Fixing]:
        """The last fixing of each position that has had one between the snapshots."""
        before, after = self.risk.last_fixings[underlying], self.after_spot.last_fixings[underlying]
        today = self.paths_by_underlying[underlying].start.carry.timeline.today
        return {row: each for row, each in after.items() if each != before.get(row) and each.date >= today}

    def _ended(self) -> Bools:
        """Whether each position had expired or stopped before the later snapshot, so that its spot plays no part."""
        has_ended = np.ones(self.risk.rows.size, bool)
        for rows, _ in self.after_spot.holdings.strips:
            has_ended[self.risk.rows.searchsorted(rows)] = False
        for row, contract in self.after_spot.holdings.contracts.items():
            has_ended[self.risk.place(row)] = isinstance(contract, Settled) and not contract.spot_risks
        return has_ended

    def _add_theta(self) -> None:
        """Theta acts until the later snapshot, or until the position ends. What is only owed earns interest."""
        underlying, risk = self.group.account.underlying, self.risk
        path = self.paths_by_underlying[underlying]
        old, new = path.start.carry.timeline, path.end.carry.timeline
        by_date, by_clock = Elapsed.between(old, new, on_dates=True), Elapsed.between(old, new, on_dates=False)
        years, dated = np.zeros(risk.rows.size), list(risk.dated())
        for each in dated:
            elapsed = by_clock if each.expiry.timestamp else by_date
            years[each.places] = min(elapsed.vol_time, each.expiry.time)
        for row, contract in risk.holdings.contracts.items():
            place = risk.place(row)
            if isinstance(contract, Settled):
                years[place] = min(by_date.rate_time, contract.expiry.delivery)
            last = self._fixings[underlying].get(row)
            if self._has_ended[place] and last and last.date < contract.expiry.expiry_date:
                years[place] = min(years[place], max(old.time_to(last.date), 0.0))
        self.by_greek["theta"] += np.nan_to_num(risk.greeks["theta"]) * years
        for name, each_path in self.paths_by_underlying.items():
            self.by_greek["theta"] += _greeks_by(risk, name)("delta") * _spot_date_roll(each_path) * (years > 0)
        for each in () if isinstance(self.group.model, FourierModel) else dated:
            drift = _vol_drift_beyond_theta(path.start, each, years[each.places])
            self.by_greek["theta"][each.places] += np.nan_to_num(risk.greeks["vega"][each.places]) * drift

    def _add_moves(self) -> None:
        is_split, up_to_fixing = self._has_ended.copy(), dict[str, Floats]()
        for underlying, fixings in self._fixings.items():
            up_to_fixing[underlying] = np.zeros(is_split.size)
            places = self.risk.rows.searchsorted(list(fixings))
            moves = {each: _move_up_to(each, self.paths_by_underlying[underlying]) for each in set(fixings.values())}
            up_to_fixing[underlying][places] = [moves[each] for each in fixings.values()]
            is_split[places] = True
        rests = {}
        for underlying, first in up_to_fixing.items():
            whole = self._moves(underlying)
            self._add_terms(self.risk, underlying, whole.where(~is_split))
            self._add_terms(self.risk, underlying, _Moves(first, *np.zeros((3, first.size))))
            rests[underlying] = whole._replace(spots=whole.spots - first)
        by_moves: dict[tuple[float, ...], list[int]] = defaultdict(list)
        for place in np.flatnonzero(is_split & ~self._has_ended & self.after_spot.is_priced).tolist():
            by_moves[tuple(first.item(place) for first in up_to_fixing.values())].append(place)
        for first_moves, alike in by_moves.items():
            left = self._greeks_at_fixing(np.array(alike), dict(zip(up_to_fixing, first_moves, strict=True)))
            for underlying, rest in rests.items():
                self._add_terms(left, underlying, rest)

    def _greeks_at_fixing(self, places: Ints, first_moves: Mapping[str, float]) -> GroupValuation:
        """What is left of some positions at the later time, with each spot where it last fixed."""
        markets, dynamic = dict[str, Market](), self.risk.dynamic
        assert dynamic != "sticky_local_vol"
        for underlying, move in first_moves.items():
            path = self.paths_by_underlying[underlying]
            spot = path.after_time.spot + move
            shift = MarketShift(new_spot=spot, dynamic=dynamic, history=path.after_spot.history)
            markets[underlying] = shift.apply(path.after_spot).without_quotes()
        trades = {row: self.group.trades[row] for row in self.risk.rows[places].tolist()}
        left = GroupValuation(replace(self.group, listed=(), trades=trades), markets, dynamic)
        self.errors |= left.errors
        return left

    def _add_terms(self, risk: GroupValuation, underlying: str, moves: _Moves) -> None:
        """For the positions of `risk`, which may be only some of the lot's."""
        places, greek = self.risk.rows.searchsorted(risk.rows), _greeks_by(risk, underlying)
        spots, vols, rates, yields = (column[places] for column in moves)
        sizes = {"delta": spots, "gamma": 0.5 * spots**2, "rho": rates, "rho_foreign": yields}
        sizes |= {"vega": vols, "vanna": spots * vols, "volga": 0.5 * vols**2}
        for name, size in sizes.items():
            self.by_greek[name][places] += greek(name) * size

    def _moves(self, underlying: str) -> _Moves:
        """A position's vol is that of its strike, or else of the forward, at its expiry. On a strip of futures, its
        spot moves as the future of that expiry does."""
        path, size = self.paths_by_underlying[underlying], self.risk.rows.size
        spots = np.full(size, path.end.spot - path.after_time.spot)
        vols, rates, yields = np.zeros((3, size))
        for dated in self.after_spot.dated():
            if not self.after_spot.is_priced[dated.places].any():
                continue
            try:
                rates[dated.places], yields[dated.places] = _rises_in_rates(path, dated)
            except EngineError:  # the later snapshot cannot price it, so it is not explained at all
                continue
            if path.start.carry.basis or path.end.carry.basis:
                before, after = (each.forward(dated.expiry).price for each in (path.after_time, path.end))
                spots[dated.places] = path.start.spot * (after / before - 1)
            if not isinstance(self.group.model, FourierModel):
                vols[dated.places] = _rises_in_vol(path, dated)
        return _Moves(spots, vols, rates, yields)


def _greeks_by(risk: GroupValuation, underlying: str) -> Callable[[str], Floats]:
    """A column of each greek by one underlying, with 0 where a position lacks it."""
    if underlying == risk.group.account.underlying:
        return lambda name: np.nan_to_num(risk.greeks[name])
    rows = [risk.asset_greeks.get(row, {}).get(underlying, {}) for row in risk.rows.tolist()]
    return lambda name: np.array([greeks.get(name, 0.0) for greeks in rows])


def _move_up_to(fixing: Fixing, path: AttributionPath) -> float:
    """In the spot: how far a fixing is from where it would have been had only time passed."""
    unmoved = path.after_time.history.latest(fixing.date) if path.after_time is not path.start else None
    expected = unmoved.price if unmoved else path.start.spot
    if path.start.carry.basis:
        return path.start.spot * (fixing.price / expected - 1)
    return fixing.price - expected


def _spot_date_roll(path: AttributionPath) -> float:
    """The move of the spot that acts as the spot date's own step does. Theta keeps that date at a fixed distance, but
    over a weekend or a holiday it comes nearer or moves away, and the forward gains or loses those days' carry."""
    carry = path.start.carry
    lags = carry.timeline.spot_time, path.end.carry.timeline.spot_time
    before, after = (carry.discount_curve.integral(lag) - carry.yield_curve.integral(lag) for lag in lags)
    return carry.spot * math.expm1(before - after)


def _vol_drift_beyond_theta(market: Market, dated: Dated, years: Floats) -> Floats:
    """The change in vol, to first order, where the days that pass weigh more or less than the one that theta feels."""
    weights, time = market.surface.day_weights if market.surface else None, dated.expiry.time
    if weights is None:
        return np.zeros(years.size)
    shares = (weights.pace(0.0) * years - weights.at(years)) / weights.reading(time)
    return 0.5 * shares * _vols(market, dated, market)


def _rises_in_rates(path: AttributionPath, dated: Dated) -> tuple[float, float]:
    """In the zero rate and the yield to delivery. A change in dividends counts as one in the yield."""
    before, after = path.after_vol.forward(dated.expiry), path.end.forward(dated.expiry)
    delivery, span = dated.expiry.delivery, path.end.carry.growth_time(dated.expiry.delivery)
    rate = math.log(before.discount / after.discount) / delivery if delivery > 0 else 0.0
    return rate, rate - math.log(after.price / before.price) / span if span > 0 else 0.0


def _rises_in_vol(path: AttributionPath, dated: Dated) -> Floats:
    before, after = (_vols(each, dated, path.after_spot) for each in (path.after_spot, path.after_vol))
    return np.where(before * after > 0, after - before, 0.0)


def _vols(market: Market, dated: Dated, forward_of: Market) -> Floats:
    """The implied vol of each strike, or of the forward where there is none. 0 if the market has no such vol."""
    time = dated.expiry.time
    try:
        forward = forward_of.forward(dated.expiry).price
        k = np.log(np.where(dated.strikes > 0, dated.strikes, forward) / forward)
        return np.nan_to_num(market.black_vols_to(time).vols(k, time))
    except EngineError:  # a forward is priced with no surface
        return np.zeros(dated.strikes.size)
