"""Barriers and touches by vanna-volga: Black at the at-the-money vol, plus what the smile charges for a hedge.

The hedge is of the 25-delta put, the at-the-money option and the 25-delta call, in the amounts that match
the contract's vega, vanna and volga. Its cost counts in proportion to the probability that no barrier is hit.

Where monitoring opens after today or closes before expiry, those dates have their own at-the-money vol and their own
hedge, and the vol is constant from one to the next.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from engine.black.delta import Convention, Delta
from engine.black.greeks import black_greeks
from engine.dates.timeline import Expiry
from engine.errors import Notice, Unsupported
from engine.instruments.barriers import Barrier, BarrierContract, Leg, Touch
from engine.instruments.terminal import Vanilla
from engine.market import Market
from engine.models.black import Black
from engine.models.local_vol import LocalVol
from engine.numerics.arrays import Floats
from engine.pricing.analytic.barriers import barrier_price
from engine.pricing.analytic.european import strike_vol, vanilla_on
from engine.pricing.methods import Pde, VannaVolga
from engine.pricing.pde.pricer import pde_prices
from engine.pricing.valuation import Valuation
from engine.surfaces.distribution import SmileDistribution
from engine.surfaces.smileless import SmilelessSurface
from engine.surfaces.surface import FlatSurface

_CONVENTION = Convention("spot", "delta_neutral")  # for a snapshot that is not quoted in delta
_PIVOTS: tuple[Delta, ...] = (-0.25, "atm", 0.25)
_VOL_STEP, _SPOT_STEP = 2e-3, 1e-3  # of the vol, and of the spot times the total vol
_REFINEMENT = 4  # of a grid, whose second differences are taken
_LEAST_RISE = 1e-6  # relative, in total variance from one date to the next
_NOTICED = 1e-7  # of a part's greatest value: a smaller breach of its bounds is rounding


def vanna_volga_prices(
    market: Market, model: None, method: VannaVolga, contracts: Sequence[BarrierContract | Vanilla]
) -> list[Valuation]:
    """Value contracts of one expiry by vanna-volga. A European vanilla, such as a hit leaves, takes the surface's
    price.
    """
    smile = _Smile(market, contracts[0].expiry)
    return [
        _barrier_valuation(contract, smile, method)
        if isinstance(contract, BarrierContract)
        else vanilla_on(smile.surface, smile.forward, contract)
        for contract in contracts
    ]


class _Part(NamedTuple):
    """A knock-out, a no-touch or a payment at the hit, with the prices between which it must lie."""

    name: str
    contract: BarrierContract
    quantity: float
    least: float
    most: float


def _barrier_valuation(contract: BarrierContract, smile: "_Smile", method: VannaVolga) -> Valuation:
    touched, discount = contract.outcomes.touched, smile.forward.discount
    no_touch = Touch(**_barriers(contract), one_touch=False)
    black = _BlackPricer(smile, contract, method)
    survival = black.price(no_touch) / discount
    valuation = Valuation(touched.cash * discount + touched.quantity * smile.option(touched))
    for part in _parts(contract, no_touch, smile):
        price = black.price(part.contract) + survival * black.smile_cost(part.contract)
        bounded = min(max(price, part.least), part.most)
        valuation.price += part.quantity * bounded
        if abs(price - bounded) > _NOTICED * max(part.most, discount):
            detail = (
                f"vanna-volga gives {price:.6g} for the {part.name} in this contract, which the surface bounds between "
                f"{part.least:.6g} and {part.most:.6g}. It is clamped to the bound; price it under slv"
            )
            valuation.notices += (Notice("vanna_volga_bounded", detail),)
    if contract.outcomes.never_negative:
        valuation.price = max(valuation.price, 0.0)
    return valuation


def _barriers(contract: BarrierContract) -> dict[str, Any]:
    return {name: getattr(contract, name) for name in ("expiry", "monitoring", "lower", "upper")}


def _parts(contract: BarrierContract, no_touch: Touch, smile: "_Smile") -> list[_Part]:
    """Split a contract into parts that the surface's prices bound.

    The bounds hold because a path that ends beyond a barrier that is monitored at expiry has hit it.
    """
    (untouched, touched, at_hit), discount = contract.outcomes, smile.forward.discount
    ends = (contract.lower, contract.upper) if _is_monitored_at_expiry(contract) else (0.0, math.inf)
    inside = smile.cash_between(*ends)
    option = untouched if untouched.quantity else touched
    parts = []
    if cash := untouched.cash - touched.cash:
        parts.append(_Part("no-touch", no_touch, cash, 0.0, inside))
    if quantity := untouched.quantity - touched.quantity:
        knock_out = Barrier(**_barriers(contract), sign=option.sign, strike=option.strike)
        parts.append(_Part("knock-out", knock_out, quantity, 0.0, smile.option_between(option, *ends)))
    if at_hit:
        discounts = smile.market.carry.path(np.linspace(0, smile.forward.time, 33), contract.expiry)[1]
        bounds = (1 - inside / discount) * float(discounts.min()), float(discounts.max())
        parts.append(_Part("one-touch", replace(no_touch, one_touch=True, pays_at_hit=True), at_hit, *bounds))
    return parts


def _is_monitored_at_expiry(contract: BarrierContract) -> bool:
    return _is_always_monitored(contract) or max(contract.monitoring.dates, default=0.0) >= contract.expiry.time


def _is_always_monitored(contract: BarrierContract) -> bool:
    return contract.monitoring.times is None and not contract.monitoring.window


def _pivot(market: Market, delta: Delta, expiry: Expiry) -> float:
    return market.strike(delta, expiry, market.convention or _CONVENTION)


def _at_the_money(market: Market, expiry: Expiry) -> float:
    return strike_vol(market.surface_to(expiry.time), market.forward(expiry), _pivot(market, "atm", expiry))


class _Smile:
    """One expiry of the market."""

    def __init__(self, market: Market, expiry: Expiry) -> None:
        self.market, self.expiry = market, expiry
        self.surface, self.forward = market.surface_to(expiry.time), market.forward(expiry)

    @cached_property
    def vol(self) -> float:
        """The at-the-money vol."""
        return _at_the_money(self.market, self.expiry)

    @cached_property
    def costs(self) -> Floats:
        """What the smile charges over Black for a unit of vega, of vanna and of volga."""
        forward, flat = self.forward, FlatSurface(self.vol)
        greeks, premiums = [], []
        pure = forward.price - forward.floor
        for delta in _PIVOTS:
            strike = _pivot(self.market, delta, self.expiry)
            option = Vanilla(expiry=self.expiry, sign=1.0 if strike > forward.price else -1.0, strike=strike)
            black = black_greeks(pure, strike - forward.floor, forward.time, self.vol, option.sign)
            greeks.append([black.vega, black.vanna * pure / self.market.carry.pure_spot, black.volga])
            premiums.append(vanilla_on(self.surface, forward, option).price - vanilla_on(flat, forward, option).price)
        try:
            return np.linalg.solve(forward.discount * np.array(greeks), premiums).astype(float)
        except np.linalg.LinAlgError:
            raise Unsupported("this smile's 25-delta options cannot hedge vanna and volga", "method") from None

    def option(self, leg: Leg) -> float:
        """The surface's price for one unit of the leg's option."""
        return vanilla_on(self.surface, self.forward, leg.option(self.expiry)).price

    def cash_between(self, lower: float, upper: float) -> float:
        """The price of 1, paid if the underlying ends between `lower` and `upper`."""
        return min(max(self._cash_above(lower) - self._cash_above(upper), 0.0), self.forward.discount)

    def option_between(self, leg: Leg, lower: float, upper: float) -> float:
        """The price of the leg's option, paid only if the underlying ends between `lower` and `upper`."""

        def beyond(level: float) -> float:
            """The price of the option, paid only if it ends further in the money than `level`."""
            level = max(level, leg.strike) if leg.sign > 0 else min(level, leg.strike)
            if level == math.inf:
                return 0.0
            cash = self.cash_between(level, math.inf) if leg.sign > 0 else self.cash_between(0.0, level)
            return self.option(leg._replace(strike=level)) + abs(level - leg.strike) * cash

        return min(max(leg.sign * (beyond(lower) - beyond(upper)), 0.0), self.option(leg))

    def _cash_above(self, level: float) -> float:
        if not self.forward.floor < level < math.inf:
            return self.forward.discount * (level < math.inf)
        k = np.array([self.forward.pure_moneyness(level)])
        return self.forward.discount * SmileDistribution(self.surface, self.forward.time).tails(k)[1].item()


class _BlackPricer:
    """Black's prices of the parts of one contract, at the at-the-money vol of each date that matters to it."""

    def __init__(self, final: _Smile, contract: BarrierContract, method: VannaVolga) -> None:
        self.market, self.contract, self.method = final.market, contract, method
        self.smiles = [*(_Smile(self.market, self.market.expiry(time)) for time in _turning_times(contract)), final]
        self.vols = np.array([each.vol for each in self.smiles])
        self._solved: dict[tuple[BarrierContract, tuple[float, ...]], Floats] = {}

    def price(self, part: BarrierContract) -> float:
        """Black's price of one part, at the at-the-money vols."""
        return self._price_and_delta(part, self.vols).item(0)

    def smile_cost(self, part: BarrierContract) -> float:
        """What each date's smile charges for the part's vega, vanna and volga in that date's vol.

        A date's volga is the change in its vega as all the vols move together.
        """
        step, cost = _VOL_STEP * self.vols.min(), 0.0
        for smile, bump in zip(self.smiles, step * np.eye(self.vols.size), strict=True):
            up, down = (self._price_and_delta(part, self.vols + shift) for shift in (bump, -bump))
            vega, vanna = (up - down) / (2 * step)
            higher, lower = (self._narrow_vega(part, self.vols + shift, bump) for shift in (0.5 * step, -0.5 * step))
            cost += float(smile.costs @ [vega, vanna, (higher - lower) / step])
        return cost

    def _narrow_vega(self, part: BarrierContract, vols: Floats, bump: Floats) -> float:
        up, down = (self._price_and_delta(part, vols + shift).item(0) for shift in (0.5 * bump, -0.5 * bump))
        return (up - down) / bump.sum()

    def _price_and_delta(self, part: BarrierContract, vols: Floats) -> Floats:
        key = part, tuple(np.round(vols, 14).tolist())
        if key not in self._solved:
            has_formula = _is_always_monitored(part) and self.market.carry.has_constant_rates
            self._solved[key] = self._by_formula(part, vols.item()) if has_formula else self._on_grid(part, vols)
        return self._solved[key]

    def _by_formula(self, part: BarrierContract, vol: float) -> Floats:
        market = replace(self.market, surface=None)
        below, above = market.spot - part.lower, part.upper - market.spot
        total_vol = self.vols.item() * math.sqrt(part.expiry.time)
        size = min(_SPOT_STEP * market.spot * min(total_vol, 1.0), max(below, above) / 4)
        step = size if above > below else -size  # away from the nearer barrier
        here, next_to, further = (
            barrier_price(market.bumped(spot=count * step), FlatSurface(vol), part).price for count in range(3)
        )
        return np.array([here, (4 * next_to - 3 * here - further) / (2 * step)])

    def _on_grid(self, part: BarrierContract, vols: Floats) -> Floats:
        if vols.size == 1:
            (solved,) = pde_prices(replace(self.market, surface=None), Black(vols.item()), self._grid, [part])
        else:
            times = np.array([smile.expiry.time for smile in self.smiles])
            total_variances = np.maximum.accumulate(vols**2 * times) * (1 + _LEAST_RISE * np.arange(times.size))
            surface = SmilelessSurface(tuple(times.tolist()), tuple(total_variances.tolist()))
            (solved,) = pde_prices(replace(self.market, surface=surface), LocalVol(), self._grid, [part])
        return np.array([solved.price, solved.greeks["delta"]])

    @cached_property
    def _grid(self) -> Pde:
        """The PDE method, anchored so that every vol and every bump of the market has the same grid."""
        method = self.method
        anchor = method.anchor[0] if method.anchor else self.market
        vol = _at_the_money(anchor, self.contract.expiry.aged(-method.elapsed))
        return Pde(anchor=(anchor, Black(vol)), elapsed=method.elapsed, refinement=_REFINEMENT, shared=method.shared)


def _turning_times(contract: BarrierContract) -> list[float]:
    """When monitoring opens, if not today, and when it closes, if not at expiry."""
    dates = contract.monitoring.dates
    times = {*dates[-1:], *(() if contract.monitoring.today else dates[:1])}
    return sorted(time for time in times if time < contract.expiry.time - 1e-9)
