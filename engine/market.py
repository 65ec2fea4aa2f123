"""`Market`: one underlying's curves, vol surface and history, as one frozen value. A bump makes a copy."""

from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property

import numpy as np

from engine.black.delta import Convention, Delta
from engine.curves.carry import Carry, Forward
from engine.dates.timeline import Expiry, When
from engine.errors import EngineError, Invalid, OutOfRange, Unsupported
from engine.numerics.arrays import Bools, Floats
from engine.quotes.corporate_actions import Split
from engine.quotes.history import NO_HISTORY, History
from engine.quotes.table import Quotes
from engine.surfaces.floored import BlackVols
from engine.surfaces.strikes import SolvedStrikes, strike_on_smile, strikes_on_smile
from engine.surfaces.surface import Surface
from engine.surfaces.wings import ImplausibleWing

_CACHED_EXPIRIES = 1024  # about 300 kB a market


@dataclass(frozen=True, eq=False)
class Market:
    """One underlying's market data at one time: spot, curves and dividends (`carry`), surface, quotes and history."""

    carry: Carry
    surface: Surface | None = None
    quotes: Quotes | None = None
    convention: Convention | None = None
    underlying: str = ""
    implausible_wings: tuple[ImplausibleWing, ...] = ()
    history: History = NO_HISTORY
    has_american_quotes: bool = False
    """Whether each vol is the constant one at which its American option was quoted."""
    currency: str | None = None
    """The currency of the prices, if it was stated."""
    coming_splits: tuple[Split, ...] = ()
    """The splits that have been announced and have not gone ex. Prices and dividends take no account of them."""

    @property
    def spot(self) -> float:
        """The spot price of the underlying."""
        return self.carry.spot

    def expiry(self, when: When) -> Expiry:
        """Resolve a time on the market's timeline.

        Results are cached, since callers ask about the same few dates all day. Timestamps are not, since equal ones may
        differ in their day.
        """
        if (known := self._expiries.get(when)) is None:
            known = self.carry.timeline.expiry(when)
            if len(self._expiries) < _CACHED_EXPIRIES and not isinstance(when, datetime):
                self._expiries[when] = known
        return known

    @cached_property
    def _expiries(self) -> dict[When, Expiry]:
        return {}

    def forward(self, expiry: Expiry) -> Forward:
        """The forward to an expiry, with its discount factor."""
        return self.carry.forward(expiry)

    @property
    def pure(self) -> "Market":
        """The market of the pure price: the price less its dividend floor, which is what the surface describes."""
        return self._less_the_floor if self.carry.dividends.has_cash else self  # cached, `self` would be a cycle

    @cached_property
    def _less_the_floor(self) -> "Market":
        return Market(self.carry.pure, self.surface)

    def without_quotes(self) -> "Market":
        """A copy that gives the same prices, but spends no time on warnings of extrapolation beyond the quotes."""
        return replace(self, quotes=None)

    def black_vols_to(self, time: float) -> Surface:
        """The surface up to `time`, in the vols that users send and see: Black's, on the forward and the strike."""
        surface = self.surface_to(time)
        return BlackVols(surface, self.carry.pure_share) if self.carry.dividends.has_floor else surface

    def surface_to(self, time: float) -> Surface:
        """The surface. Raises if there is none, or if it does not reach `time` in years."""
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
        """The `given` delta convention, or else the market's. Raises `Invalid` if there is neither."""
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
        """The strike of each delta on the smile, with errors by row. A delta of NaN stands for "atm"."""
        strikes = np.full(deltas.size, np.nan)
        errors: dict[int, EngineError] = {}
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
        """Whether each log-moneyness `k` is outside the quoted range, which is interpolated between expiries."""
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
        """A copy with these added to the spot, the vols and the rates. `MarketShift` has the general form."""
        from engine.scenarios.shift import MarketShift  # which is built on this class

        shift = MarketShift(spot=spot, vol=vol, vol_factor=vol_factor, rate=rate, asset_yield=asset_yield)
        return replace(shift, dynamic="sticky_strike" if sticky_strike else "sticky_moneyness").bump(self)
