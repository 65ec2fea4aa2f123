"""P&L by greeks: each greek times the move of its own risk factor.

A position that fixes or expires between the two snapshots has its move split at its last fixing. The first day's
greeks take the move up to that fixing. The greeks of what is then left, if anything is, take the rest.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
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
    """The moves in one underlying's risk factors, for each position of a pricing group."""

    spots: Floats
    vols: Floats
    rates: Floats
    yields: Floats

    def where(self, applies: Bools) -> "_Moves":
        """These moves where `applies` is true, and zero elsewhere."""
        return _Moves(*(np.where(applies, column, 0.0) for column in self))


class GreekTerms:
    """The P&L that each greek explains in one pricing group, as arrays that follow the group's `rows`.

    A greek that a position lacks explains nothing. `risk` has the first day's greeks. `after_spot` is the group's
    valuation at the later time, with the real history.
    """

    def __init__(
        self, risk: GroupValuation, after_spot: GroupValuation, paths_by_underlying: Mapping[str, AttributionPath]
    ) -> None:
        self.risk = risk
        self.after_spot = after_spot
        self.paths_by_underlying = paths_by_underlying
        self.group = risk.group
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
        return {row: fixing for row, fixing in after.items() if fixing != before.get(row) and fixing.date >= today}

    def _ended(self) -> Bools:
        """Whether each position had expired or stopped before the later snapshot, so that its spot plays no part."""
        has_ended = np.ones(self.risk.rows.size, bool)
        for rows, _ in self.after_spot.holdings.strips:
            has_ended[self.risk.rows.searchsorted(rows)] = False
        for row, contract in self.after_spot.holdings.contracts.items():
            has_ended[self.risk.place(row)] = isinstance(contract, Settled) and not contract.spot_risks
        has_ended[self.risk.rows.searchsorted(list(self.after_spot.proceeds))] = False
        return has_ended

    def _add_theta(self) -> None:
        """Add theta up to the later snapshot, or until the position ends. What is only owed earns interest."""
        underlying, risk = self.group.account.underlying, self.risk
        path = self.paths_by_underlying[underlying]
        old, new = path.start.carry.timeline, path.end.carry.timeline
        by_date, by_clock = Elapsed.between(old, new, on_dates=True), Elapsed.between(old, new, on_dates=False)
        years = np.zeros(risk.rows.size)
        expiries = list(risk.dated())
        for dated in expiries:
            elapsed = by_clock if dated.expiry.timestamp else by_date
            years[dated.places] = min(elapsed.vol_time, dated.expiry.time)
        for row, contract in risk.holdings.contracts.items():
            place = risk.place(row)
            if isinstance(contract, Settled):
                years[place] = min(by_date.rate_time, contract.expiry.delivery)
            last = self._fixings[underlying].get(row)
            if self._has_ended[place] and last and last.date < contract.expiry.expiry_date:
                years[place] = min(years[place], max(old.time_to(last.date), 0.0))
        self.by_greek["theta"] += np.nan_to_num(risk.greeks["theta"]) * years
        for name, asset_path in self.paths_by_underlying.items():
            self.by_greek["theta"] += _greeks_by(risk, name)("delta") * _spot_date_roll(asset_path) * (years > 0)
        if isinstance(self.group.model, FourierModel):
            return
        for dated in expiries:
            drift = _vol_drift_beyond_theta(path.start, dated, years[dated.places])
            self.by_greek["theta"][dated.places] += np.nan_to_num(risk.greeks["vega"][dated.places]) * drift

    def _add_moves(self) -> None:
        """Add every term but theta, splitting a position's spot move at its last fixing if it has a new one."""
        is_split = self._has_ended.copy()
        up_to_fixing: dict[str, Floats] = {}
        for underlying, fixings in self._fixings.items():
            up_to_fixing[underlying] = np.zeros(is_split.size)
            places = self.risk.rows.searchsorted(list(fixings))
            moves = {
                fixing: _move_up_to(fixing, self.paths_by_underlying[underlying]) for fixing in set(fixings.values())
            }
            up_to_fixing[underlying][places] = [moves[fixing] for fixing in fixings.values()]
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
        """The greeks of what remains of some positions at the later time, with each spot at its last fixing."""
        markets: dict[str, Market] = {}
        dynamic = self.risk.dynamic
        assert dynamic != "sticky_local_vol"
        for underlying, move in first_moves.items():
            path = self.paths_by_underlying[underlying]
            spot = path.after_time.spot + move
            shift = MarketShift(new_spot=spot, dynamic=dynamic, history=path.after_spot.history)
            markets[underlying] = shift.apply(path.after_spot).without_quotes()
        group = self.group.only(self.risk.rows[places].tolist())
        left = GroupValuation(group, markets, dynamic, dealt_by=self.risk.dealt_by)
        self.errors |= left.errors
        return left

    def _add_terms(self, risk: GroupValuation, underlying: str, moves: _Moves) -> None:
        """Add greek times move for the positions of `risk`, which may be only some of the group's."""
        places = self.risk.rows.searchsorted(risk.rows)
        greek = _greeks_by(risk, underlying)
        spots, vols, rates, yields = (column[places] for column in moves)
        sizes = {"delta": spots, "gamma": 0.5 * spots**2, "rho": rates, "rho_foreign": yields}
        sizes |= {"vega": vols, "vanna": spots * vols, "volga": 0.5 * vols**2}
        for name, size in sizes.items():
            self.by_greek[name][places] += greek(name) * size

    def _moves(self, underlying: str) -> _Moves:
        """Each position's moves in spot, vol, rate and yield between the two snapshots.

        A position's vol is the implied vol at its expiry and strike, or at the forward if it has no strike. On a strip
        of futures, its spot moves as the future of that expiry does.
        """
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
                before, after = (market.forward(dated.expiry).price for market in (path.after_time, path.end))
                spots[dated.places] = path.start.spot * (after / before - 1)
            if not isinstance(self.group.model, FourierModel):
                vols[dated.places] = _rises_in_vol(path, dated)
        return _Moves(spots, vols, rates, yields)


def _greeks_by(risk: GroupValuation, underlying: str) -> Callable[[str], Floats]:
    """A function from a greek's name to its column with respect to one underlying, with 0 where a position lacks it."""
    if underlying == risk.group.account.underlying:
        return lambda name: np.nan_to_num(risk.greeks[name])
    rows = [risk.asset_greeks.get(row, {}).get(underlying, {}) for row in risk.rows.tolist()]
    return lambda name: np.array([greeks.get(name, 0.0) for greeks in rows])


def _move_up_to(fixing: Fixing, path: AttributionPath) -> float:
    """The spot move up to a fixing: how far the fixing is from where it would have been had only time passed."""
    unmoved = path.after_time.history.latest(fixing.date) if path.after_time is not path.start else None
    expected = unmoved.price if unmoved else path.start.spot
    if path.start.carry.basis:
        return path.start.spot * (fixing.price / expected - 1)
    return fixing.price - expected


def _spot_date_roll(path: AttributionPath) -> float:
    """The spot move that is equivalent to the roll of the spot date.

    Theta keeps the spot date at a fixed distance. Over a weekend or a holiday it comes nearer or moves away, and the
    forward gains or loses those days' carry.
    """
    carry = path.start.carry
    lags = carry.timeline.spot_time, path.end.carry.timeline.spot_time
    before, after = (carry.discount_curve.integral(lag) - carry.yield_curve.integral(lag) for lag in lags)
    return carry.spot * math.expm1(before - after)


def _vol_drift_beyond_theta(market: Market, dated: Dated, years: Floats) -> Floats:
    """The first-order change in vol when the days that pass weigh more or less than the day that theta assumes."""
    weights = market.surface.day_weights if market.surface else None
    time = dated.expiry.time
    if weights is None:
        return np.zeros(years.size)
    shares = (weights.pace(0.0) * years - weights.at(years)) / weights.reading(time)
    return 0.5 * shares * _vols(market, dated, market)


def _rises_in_rates(path: AttributionPath, dated: Dated) -> tuple[float, float]:
    """The changes in the zero rate and in the yield, to delivery. A change in dividends counts as one in the yield."""
    before, after = path.after_vol.forward(dated.expiry), path.end.forward(dated.expiry)
    delivery = dated.expiry.delivery
    span = path.end.carry.growth_time(delivery)
    rate_change = math.log(before.discount / after.discount) / delivery if delivery > 0 else 0.0
    yield_change = rate_change - math.log(after.price / before.price) / span if span > 0 else 0.0
    return rate_change, yield_change


def _rises_in_vol(path: AttributionPath, dated: Dated) -> Floats:
    """The change in each strike's implied vol over the vol step. 0 where either market has no such vol."""
    before, after = (_vols(market, dated, path.after_spot) for market in (path.after_spot, path.after_vol))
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
