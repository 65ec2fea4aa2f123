"""Curves and surface as one frozen value. A bump is a copy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache, cached_property, partial

import numpy as np

from engine import limits
from engine.black.delta import Convention, Delta
from engine.curves.carry import Carry, Forward
from engine.dates.timeline import Expiry, When
from engine.errors import EngineError, Invalid, OutOfRange, Unsupported
from engine.numerics.arrays import Bools, Floats
from engine.numerics.memo import Memo
from engine.quotes.history import NO_HISTORY, History
from engine.quotes.table import Quotes
from engine.surfaces.bumped import BumpedSurface
from engine.surfaces.floored import BlackVols, Restriking, RestruckSurface
from engine.surfaces.strikes import SolvedStrikes, strike_on_smile, strikes_on_smile
from engine.surfaces.surface import FlatSurface, Surface
from engine.surfaces.wings import ImplausibleWing

_KEPT_EXPIRIES = 1024  # about 300 kB a market


@dataclass(frozen=True)
class Move:
    """What is added to the spot, to every implied vol, to every rate of either curve, and to `as_of`.

    The zero rate to each date and the vol of each strike and date are otherwise held.
    """

    spot: float = 0.0
    vol: float = 0.0
    rate: float = 0.0
    asset_yield: float = 0.0
    years: float = 0.0
    vol_factor: float = 1.0
    sticky_strike: bool = True
    """If not, each moneyness keeps its vol as the forward moves."""


@dataclass(frozen=True, eq=False)
class Market:
    carry: Carry
    surface: Surface | None = None
    quotes: Quotes | None = None
    convention: Convention | None = None
    underlying: str = ""
    implausible_wings: tuple[ImplausibleWing, ...] = ()
    history: History = NO_HISTORY
    has_american_quotes: bool = False
    """Whether each vol is the constant one at which its American option was quoted."""

    @property
    def spot(self) -> float:
        return self.carry.spot

    def expiry(self, when: When) -> Expiry:
        """Callers ask about the same few dates all day, so they are kept. Equal timestamps may differ in their day."""
        if (known := self._expiries.get(when)) is None:
            known = self.carry.timeline.expiry(when)
            if len(self._expiries) < _KEPT_EXPIRIES and not isinstance(when, datetime):
                self._expiries[when] = known
        return known

    @cached_property
    def _expiries(self) -> dict[When, Expiry]:
        return {}

    def forward(self, expiry: Expiry) -> Forward:
        return self.carry.forward(expiry)

    @property
    def pure(self) -> "Market":
        """That of the price less its floor, which is what the surface describes."""
        return self._less_the_floor if self.carry.dividends.has_cash else self  # cached, `self` would be a cycle

    @cached_property
    def _less_the_floor(self) -> "Market":
        return Market(self.carry.pure, self.surface)

    def black_vols_to(self, time: float) -> Surface:
        """As `surface_to`, in the vols that users send and see: Black's, on the forward and the strike."""
        surface = self.surface_to(time)
        return BlackVols(surface, self.carry.pure_share) if self.carry.dividends.has_floor else surface

    def surface_to(self, time: float) -> Surface:
        """The surface, provided that it reaches this time."""
        if self.surface is None:
            raise Unsupported("this snapshot has no quotes, so it has no surface; give a model")
        expiries = self.surface.quoted_expiries
        if expiries.size and time > expiries[-1] + 1e-12 and not self.carry.extrapolate:
            raise OutOfRange(
                f"{time:.6g} years is past the last quoted expiry, {expiries[-1]:.6g} years; "
                "set surface.extrapolate in the snapshot to go further"
            )
        return self.surface

    def delta_convention(self, given: Convention | None = None) -> Convention:
        convention = given or self.convention
        if convention is None:
            raise Invalid("this snapshot is not quoted in delta, so give a delta convention", "convention")
        return convention

    def strike(self, delta: Delta, expiry: Expiry, convention: Convention | None = None) -> float:
        """The strike of a delta on the smile. With no convention anywhere, "atm" is the forward."""
        forward = self.forward(expiry)
        if delta == "atm" and not (convention or self.convention):
            return forward.price
        convention = self.delta_convention(convention)
        return strike_on_smile(delta, self.black_vols_to(expiry.time), self.spot, forward, convention)

    def strikes(self, deltas: Floats, expiry: Expiry, convention: Convention | None = None) -> SolvedStrikes:
        """As `strike`, for a column of deltas in which NaN stands for "atm"."""
        strikes, errors = np.full(deltas.size, np.nan), dict[int, EngineError]()
        is_atm = np.isnan(deltas)
        if (rows := np.flatnonzero(is_atm)).size:
            try:
                strikes[rows] = self.strike("atm", expiry, convention)
            except EngineError as error:
                errors |= dict.fromkeys(rows.tolist(), error)
        if (rows := np.flatnonzero(~is_atm)).size:
            try:
                forward, convention = self.forward(expiry), self.delta_convention(convention)
                strikes[rows], unreached = strikes_on_smile(
                    deltas[rows], self.black_vols_to(expiry.time), forward, convention
                )
                errors |= {rows.item(index): error for index, error in unreached.items()}
            except EngineError as error:
                errors |= dict.fromkeys(rows.tolist(), error)
        return SolvedStrikes(strikes, errors)

    def extrapolated(self, k: Floats, time: float) -> Bools:
        """Whether each point lies outside the quotes, whose range is interpolated between expiries."""
        if self.quotes is None:
            return np.zeros(k.shape, bool)
        times, lows, highs = self.quotes.ranges
        if not times[0] - 1e-12 <= time <= times[-1] + 1e-12:
            return np.ones(k.shape, bool)
        return (k < np.interp(time, times, lows) - 1e-12) | (k > np.interp(time, times, highs) + 1e-12)

    def bumped(
        self,
        spot: float = 0.0,
        vol: float = 0.0,
        rate: float = 0.0,
        asset_yield: float = 0.0,
        vol_factor: float = 1.0,
        sticky_strike: bool = True,
    ) -> "Market":
        return self.moved(Move(spot, vol, rate, asset_yield, 0.0, vol_factor, sticky_strike))

    def moved(self, move: Move, expiries: Sequence[Expiry] = ()) -> "Market":
        """Once time has passed, contracts must be aged to match. `expiries` are theirs before that: a delivery date
        sets how far an expiry's forward moves, and so how far its smile must."""
        carry = self.carry.moved(move.spot, move.rate, move.asset_yield, move.years)
        surface = self.surface
        if isinstance(surface, FlatSurface):
            surface = FlatSurface(move.vol_factor * surface.sigma + move.vol)
        elif surface is not None:
            surface = self._moved_surface(surface, carry, move, expiries)
        return replace(self, carry=carry, surface=surface)

    def _moved_surface(self, surface: Surface, carry: Carry, move: Move, expiries: Sequence[Expiry]) -> Surface:
        horizon = max((each.time for each in expiries), default=math.inf)
        quoted = surface.quoted_expiries.tolist()
        pillars: dict[float, Expiry | None] = {time: None for time in quoted if time < horizon}
        for expiry in expiries:
            pillars = {time: each for time, each in pillars.items() if abs(time - expiry.time) > 1e-9}
            pillars[expiry.time] = expiry
        times = sorted(time for time in pillars if time > max(move.years, 0.0)) or [1.0]
        log_shift, offsets = 0.0, [0.0] * len(times)
        if move.sticky_strike:
            log_shift = math.log1p(move.spot / self.carry.pure_spot)
        terms = move.vol, move.vol_factor, move.years
        if self.carry.dividends.has_floor:
            restriking = cache(lambda time: self._restriking(carry, move, pillars.get(time) or self.expiry(time)))
            return RestruckSurface(surface, tuple(times), tuple(offsets), log_shift, *terms, restriking=restriking)
        if move.sticky_strike and (move.rate != move.asset_yield or move.years):
            offsets = [self._forward_rise(move, pillars.get(time) or time) for time in times]
        return BumpedSurface(surface, tuple(times), tuple(offsets), log_shift, *terms)

    def _restriking(self, moved: Carry, move: Move, expiry: Expiry) -> Restriking:
        before, after = self.forward(expiry), moved.forward(expiry.aged(move.years))
        return Restriking(before, after, math.log(after.price / before.price) if move.sticky_strike else 0.0)

    def _forward_rise(self, move: Move, pillar: Expiry | float) -> float:
        """In logarithms, from the move in rates and time."""
        delivery, drift = self._carried.get(pillar, partial(self._delivery_and_drift, pillar))
        span = self.carry.growth_time(delivery - move.years)
        return (move.rate - move.asset_yield) * span - move.years * drift

    def _delivery_and_drift(self, pillar: Expiry | float) -> tuple[float, float]:
        expiry = pillar if isinstance(pillar, Expiry) else self.expiry(pillar)
        return expiry.delivery, self.carry.ageing(expiry).drift

    @cached_property
    def _carried(self) -> Memo:
        return Memo(2 * limits.EXPIRIES)
