"""Greeks by bump and revaluation, always by the same method and on the same PDE grid."""

import math
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from engine.errors import Invalid
from engine.instruments.barriers import BarrierContract
from engine.instruments.base import Contract
from engine.market import Market
from engine.models.model import FourierModel
from engine.models.slv import Slv
from engine.numerics.arrays import Floats
from engine.numerics.memo import Memo
from engine.pricing.analytic.european import INSTANT
from engine.pricing.methods import (
    Analytic,
    AsQuoted,
    Dupire,
    Lewis,
    Method,
    OnPdeGrid,
    OnTree,
    Pde,
    Quadrature,
)
from engine.pricing.valuation import Valuation
from engine.risk import bump_sizes
from engine.risk.finite_differences import Differences
from engine.risk.market_and_model import MarketAndModel
from engine.risk.revaluation import FEWEST_STEPS_TO_AGE, Revaluer
from engine.risk.smile_dynamics import Dynamic
from engine.scenarios.shift import NO_SHIFT, MarketShift
from engine.scenarios.shifted_market import TickDynamic

Columns = dict[str, Floats]

_LOCAL_AMERICAN_REFINEMENT = 8  # on a coarser grid, second differences feel the boundary pass the nodes
_SHARED: WeakKeyDictionary[MarketAndModel, Memo] = WeakKeyDictionary()
"""While a book's greeks are worked out, its bumpers share their moved markets and what was solved on them."""


def is_at_one_vol(method: Method) -> bool:
    """Whether the method reads the surface at the contract's strike alone."""
    return isinstance(method, AsQuoted) or (isinstance(method, OnTree) and method.tree == "crr")


def is_off_its_quote(market: Market, contract: Contract) -> bool:
    """Whether fixing an option's quoted vol is not the same as fixing the one vol that it is priced at."""
    return market.carry.dividends.has_floor or contract.quanto is not None


def spot_room(spot: float, contracts: list[Contract]) -> tuple[float, float]:
    """How far the spot can fall, and rise, before a barrier that is monitored today is hit."""
    live = [each for each in contracts if isinstance(each, BarrierContract) and each.monitoring.today]
    live = [each for each in live if not each.is_hit(spot)]
    return min([spot, *(spot - each.lower for each in live)]), min([math.inf, *(each.upper - spot for each in live)])


def time_room(scenario: MarketAndModel, contracts: list[Contract]) -> float:
    """How much time can pass before a contract's date, a quoted expiry or an ex-date does."""
    surface = None if isinstance(scenario.model, FourierModel) else scenario.market.surface
    carry = scenario.market.carry
    dates = [*(surface.expiries[:1].tolist() if surface else ()), *carry.dividends.times[:1].tolist()]
    dates += [carry.basis.times[0] - carry.timeline.spot_time] if carry.basis else []
    return min([*(each.quiet_time for each in contracts), *dates])


class BumpedGreeks:
    """Bumped greeks of live contracts of one expiry.

    A PDE grid or a tree gives delta and gamma itself, under its own smile dynamic.
    """

    def __init__(self, base: MarketAndModel, method: Method, contracts: list[Contract], refinement: int | None) -> None:
        self.base, self.contracts, self.expiry = base, contracts, contracts[0].expiry
        local_american = isinstance(method, Pde) and any(contract.has_early_exercise for contract in contracts)
        if local_american:
            refinement = max(refinement or 0, _LOCAL_AMERICAN_REFINEMENT)
        memo = _SHARED.setdefault(base, Memo())
        self._revaluer = Revaluer(base, contracts, [method] * len(contracts), refinement=refinement, memo=memo)
        self.method = method
        self.step = bump_sizes.TREE
        if isinstance(method, Analytic | Lewis | Quadrature):
            self.step = bump_sizes.CLOSED_FORM
        elif isinstance(method, Pde) and isinstance(base.model, Slv):
            self.step = bump_sizes.SLIDING
        elif isinstance(method, OnPdeGrid | AsQuoted):
            self.step = bump_sizes.PDE
        self.vol = base.atm_vol(self.expiry.time)
        vol_step = self.step * self.vol
        if isinstance(method, AsQuoted):
            has_uneven_steps = not base.is_flat and base.market.surface_to(0.0).day_weights is not None
            vol_step = max(
                bump_sizes.SLIDING * self.vol if has_uneven_steps else vol_step, bump_sizes.LEAST_AMERICAN_VOL
            )
        elif local_american:
            vol_step = 1.5 * bump_sizes.SLIDING * self.vol
        self.vols = Differences.around(vol_step, below=self.vol - 1e-8)
        self._valued: dict[MarketShift, list[Valuation]] = {}

    def greeks(self, dynamic: Dynamic) -> Columns:
        """Every greek of a unit notional, by name, with one value for each contract."""
        columns = self.by_spot(dynamic)
        if self.expiry.time < INSTANT:
            return columns | dict.fromkeys(("vega", "theta", "rho", "rho_foreign", "volga"), columns["vanna"])
        shifted = [self._prices(MarketShift(vol=shift)) for shift in self.vols.offsets]
        rates = Differences.around(0.1 * self.step / (1 + self.expiry.time))
        rho = rates.derivative(1, [self._prices(MarketShift(rate=each)) for each in rates.offsets])
        carry = self.base.market.carry
        if carry.is_future:
            rho_foreign = np.zeros(rho.size)
        elif all(map(_pays_only_at_delivery, self.contracts)):  # a rise in both rates then only discounts it more
            rho_foreign = -self.expiry.delivery * self._prices() - rho
        else:
            rho_foreign = rates.derivative(1, [self._prices(MarketShift(asset_yield=each)) for each in rates.offsets])
        columns |= {
            "vega": self.vols.derivative(1, shifted),
            "theta": self._theta(),
            "rho": rho,
            "rho_foreign": rho_foreign,
            "volga": self.vols.derivative(2, shifted),
            "smile_delta": self._delta_and_gamma("sticky_moneyness", 0.0)[0],
        }
        return columns | self._by_parameters()

    def by_spot(self, dynamic: Dynamic) -> Columns:
        """The greeks that depend on the smile's dynamic."""
        delta, gamma = self._delta_and_gamma(dynamic, 0.0)
        if self.expiry.time < INSTANT:
            return {"delta": delta, "gamma": gamma, "vanna": np.zeros(delta.size)}
        deltas = [self._delta_and_gamma(dynamic, shift)[0] for shift in self.vols.offsets]
        return {"delta": delta, "gamma": gamma, "vanna": self.vols.derivative(1, deltas)}

    def _delta_and_gamma(self, dynamic: Dynamic, shift: float) -> tuple[Floats, Floats]:
        own_dynamic = "sticky_strike" if is_at_one_vol(self.method) else "sticky_local_vol"
        centre = self._valuations(MarketShift(vol=shift))
        fixes_quotes = not (own_dynamic == "sticky_strike" and is_off_its_quote(self.base.market, self.contracts[0]))
        has_one_dynamic = self.base.is_flat or self.base.has_own_smile
        if centre[0].greeks and ((dynamic == own_dynamic and fixes_quotes) or has_one_dynamic):
            deltas, gammas = np.array([(each.greeks["delta"], each.greeks["gamma"]) for each in centre]).T
            return deltas, gammas
        by_strike = dynamic == "sticky_strike" or has_one_dynamic
        spot = self.base.market.spot
        slides = isinstance(self.method, Dupire if by_strike else OnPdeGrid)
        width = min(self.vol * math.sqrt(self.expiry.time), 1.0)
        step = spot * max((bump_sizes.SLIDING if slides else self.step) * width, 1e-7)
        spots = Differences.around(step, *spot_room(spot, self.contracts))
        follows: TickDynamic = "sticky_strike" if by_strike else "sticky_moneyness"
        bumps = (MarketShift(spot=offset, vol=shift, dynamic=follows if offset else None) for offset in spots.offsets)
        prices = list(map(self._prices, bumps))
        return spots.derivative(1, prices), spots.derivative(2, prices)

    def _theta(self) -> Floats:
        """Theta per year. A tree loses or gains two whole steps, which keeps its nodes where they are."""
        step = self.step * self.expiry.time
        if isinstance(self.method, OnTree) and self.method.steps >= FEWEST_STEPS_TO_AGE:
            step = 2 * self.expiry.time / self.method.steps
        else:
            step = _short_in_binary(min(step, 0.1 * time_room(self.base, self.contracts)))
        times = Differences.around(step)
        return times.derivative(1, [self._prices(MarketShift(years=each)) for each in times.offsets])

    def _by_parameters(self) -> Columns:
        """The slopes in the model's parameters; one-sided at the edge of their valid region."""
        model, columns = self.base.model, Columns()
        if not (isinstance(model, Slv) or (isinstance(model, FourierModel) and self.base.has_own_smile)):
            return columns
        for name, value in model.parameters.items():
            step = bump_sizes.MODEL_PARAMETER * math.hypot(value, model.ranges[name].unit)
            sides: dict[float, Floats] = {}
            for moved in (value + step, value - step):
                try:
                    other = model.with_parameters({name: moved})
                except Invalid:
                    sides[value] = self._prices()
                else:
                    valuations = self._revaluer.valuations_on(replace(self.base, model=other))
                    sides[moved] = _prices(list(valuations.values()))
            if len(sides) == 2:
                columns[f"d_{name}"] = (sides[max(sides)] - sides[min(sides)]) / (max(sides) - min(sides))
        return columns

    def _prices(self, shift: MarketShift = NO_SHIFT) -> Floats:
        return _prices(self._valuations(shift))

    def _valuations(self, shift: MarketShift) -> list[Valuation]:
        if shift not in self._valued:
            self._valued[shift] = list(self._revaluer.valuations(shift).values())
        return self._valued[shift]


def _pays_only_at_delivery(contract: Contract) -> bool:
    if contract.quanto:  # and is discounted on the snapshot's curve
        return False
    if isinstance(contract, BarrierContract):
        return not contract.outcomes.at_hit
    return not contract.has_early_exercise


def _short_in_binary(years: float) -> float:
    """`years` rounded down to a few bits, so that a date aged by it and put back keeps its value and PDE grid."""
    mantissa, exponent = math.frexp(years)
    return math.ldexp(math.floor(256 * mantissa) / 256, exponent)


def _prices(valuations: list[Valuation]) -> Floats:
    """The prices to difference.

    A bump across an exercise boundary takes the continuation value, so that greeks are right up to the boundary.
    """
    return np.array([each.price if each.if_held is None else each.if_held for each in valuations])
