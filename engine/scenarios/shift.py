"""`MarketShift`: the one description of a change to a market, for ticks, greeks, ladders, stress tests and VaR."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Self

from engine.curves.curve import Curve
from engine.dates.timeline import Expiry
from engine.errors import OutOfRange, Unsupported
from engine.market import Market
from engine.quotes.history import History
from engine.scenarios.ageing import later_carry, with_curves
from engine.scenarios.assumed_history import futures_roll, history_if_spot_stays
from engine.scenarios.bumped_market import Bump, bumped_market
from engine.scenarios.move_since_fit import MoveSinceFit
from engine.scenarios.shifted_market import (
    TickDynamic,
    default_dynamic,
    expires_on_dates,
    move_since_fit,
    next_strike_spot,
    shifted_market,
)
from engine.scenarios.vol_moves import VolMove, VolRatios, scaled_by


@dataclass(frozen=True, kw_only=True)
class MarketShift:
    """A change to a market, with nothing refitted. Whatever it leaves out stays fixed.

    As time passes and the curves move, each strike and expiry date keeps its vol, and each date its zero rate. Rates
    and vols are decimals.
    """

    spot: float = 0.0
    """An amount added to the spot."""
    spot_return: float = 0.0
    """A simple return: the spot is multiplied by 1 plus this."""
    new_spot: float | None = None
    """A spot that replaces the market's, before `spot` and `spot_return` act."""
    dynamic: TickDynamic | None = None
    """How the smile follows the spot. By default a smile in delta moves with it, and any other keeps its strikes."""
    vol: float = 0.0
    """An amount added to every implied vol."""
    vol_factor: float = 1.0
    """A factor that multiplies every implied vol."""
    vol_moves: tuple[VolMove, ...] = ()
    """Moves of the surface that differ by strike or expiry. They act last, in order."""
    rate: float = 0.0
    """An amount added to every continuously compounded discount rate."""
    asset_yield: float = 0.0
    """An amount added to every continuously compounded yield of the asset."""
    discount_curve: Curve | None = None
    """A curve that replaces the discount curve. It runs from the new `as_of`."""
    yield_curve: Curve | None = None
    """A curve that replaces the yield curve, or a future's basis."""
    days: int = 0
    """Calendar days that pass."""
    as_of: date | None = None
    """A time that replaces the market's `as_of`, before `days` pass."""
    years: float = 0.0
    """Time that passes with no change of date, as for theta. Only `bump` takes it."""
    history: History | None = None
    """The shifted market's history. By default the spot moves at once, and closes there on each day that passes."""

    @classmethod
    def between(cls, before: Market, after: Market, dynamic: TickDynamic | None = None) -> Self:
        """A historical scenario: the spot's return and each vol's ratio from one market to the other.

        Vols are matched by time to expiry and standardised moneyness. Rates stay fixed, and no time passes.
        """
        vol_moves = (VolRatios(before.surface, after.surface),) if before.surface and after.surface else ()
        return cls(spot_return=after.spot / before.spot - 1, dynamic=dynamic, vol_moves=vol_moves)

    def apply(self, market: Market) -> Market:
        """The shifted market. It has its own timeline and history, so resolve trades on it again.

        Once every quoted expiry has passed it has no surface, since a trade that has expired too needs none.
        """
        try:
            return self._applied(market)
        except OutOfRange as error:
            if error.loc != ("as_of",):
                raise
        without_vols = replace(self, vol=0.0, vol_factor=1.0, vol_moves=(), dynamic=None)
        return without_vols._applied(replace(market, surface=None, quotes=None, implausible_wings=()))

    def bump(self, market: Market, expiries: Sequence[Expiry] = ()) -> Market:
        """The shifted market for a finite difference, on which contracts that are already resolved can be priced.

        It gives the prices of `apply`, but is quicker, since the timeline, the history and the quotes stay as they are.
        `expiries` are those of the contracts. If `years` pass, age the contracts to match.
        """
        if self.days or self.as_of or self.discount_curve or self.yield_curve or self.history:
            raise Unsupported("a bump keeps the market's dates, curves and history; use `apply`")
        spot = self.spot if self.new_spot is None and not self.spot_return else self._spot_of(market) - market.spot
        dynamic = self.dynamic or (default_dynamic(market) if spot else "sticky_strike")
        sizes = Bump(
            spot=spot,
            vol=self.vol,
            vol_factor=self.vol_factor,
            rate=self.rate,
            asset_yield=self.asset_yield,
            years=self.years,
            sticky_strike=dynamic == "sticky_strike",
        )
        is_only_vol_moves = self.vol_moves and sizes == Bump()
        return _with_vol_moves(market if is_only_vol_moves else bumped_market(market, sizes, expiries), self.vol_moves)

    def since_fit(self, market: Market) -> MoveSinceFit:
        """The whole move from the market's last fit, through any earlier shifts, to the end of this one."""
        later, elapsed = later_carry(market.carry, self._as_of(market), expires_on_dates(market))
        carry = replace(with_curves(later, self.discount_curve, self.yield_curve), spot=self._spot_of(market))
        if self.rate or self.asset_yield:
            carry = carry.moved(0.0, self.rate, self.asset_yield, 0.0)
        so_far = move_since_fit(market)
        strike_spot = next_strike_spot(so_far.strike_spot, market.carry, carry, self.dynamic or default_dynamic(market))
        return MoveSinceFit(
            so_far.origin, carry, strike_spot, elapsed=so_far.elapsed + elapsed, vol_shift=so_far.vol_shift + self.vol
        )

    def _applied(self, market: Market) -> Market:
        if self.years:
            raise Unsupported("a market moves to a date; give `days` or `as_of` in place of `years`")
        spot = self._spot_of(market)
        as_of = self._as_of(market)
        history = self.history
        if history is None:
            history = history_if_spot_stays(market, spot, as_of)
            rolled = with_futures_rolled(market, as_of)
            spot = spot * (rolled.spot / market.spot)
            market = rolled
        resolved = replace(self, new_spot=spot, spot=0.0, spot_return=0.0, as_of=as_of, days=0)
        shifted = shifted_market(resolved.since_fit(market), history)
        vol_moves = self.vol_moves if self.vol_factor == 1 else (scaled_by(self.vol_factor), *self.vol_moves)
        return replace(_with_vol_moves(shifted, vol_moves), quotes=None) if vol_moves else shifted

    def _spot_of(self, market: Market) -> float:
        return (market.spot if self.new_spot is None else self.new_spot) * (1 + self.spot_return) + self.spot

    def _as_of(self, market: Market) -> date:
        as_of = self.as_of or market.carry.timeline.as_of
        return as_of + timedelta(days=self.days) if self.days else as_of


NO_SHIFT = MarketShift()


def with_futures_rolled(market: Market, as_of: date) -> Market:
    """A strip of futures at a later time, when that day's future has become the spot. Any other market is unchanged."""
    if (roll := futures_roll(market, as_of)) is None:
        return market
    shift = MarketShift(new_spot=roll.spot, as_of=as_of, yield_curve=roll.basis, dynamic="sticky_strike")
    return shifted_market(shift.since_fit(market), market.history)


def _with_vol_moves(market: Market, moves: Sequence[VolMove]) -> Market:
    if not moves or (surface := market.surface) is None:
        return market
    for move in moves:
        surface = move.applied_to(surface)
    return replace(market, surface=surface)
