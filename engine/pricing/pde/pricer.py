"""Contracts as claims for the backward equation."""

from collections.abc import Sequence

import numpy as np

from engine.errors import Notice
from engine.instruments.contracts import Leg, Monitoring, Struck, Terminal, Vanilla, Watched
from engine.market import Market
from engine.models.model import Model
from engine.numerics.arrays import Floats
from engine.pricing import european
from engine.pricing.methods import Pde
from engine.pricing.pde.backward import Claim, Setting, solve
from engine.pricing.valuation import Valuation
from engine.surfaces.law import SmileLaw


def pde_prices(
    market: Market, model: Model | None, method: Pde, contracts: Sequence[Terminal | Watched]
) -> list[Valuation]:
    time = contracts[0].expiry.time
    setting = Setting(market, european.surface_of(market, model, time))
    anchor = Setting(method.anchor[0], european.surface_of(*method.anchor, time)) if method.anchor else setting
    return [
        _watched(each, setting, anchor, method)
        if isinstance(each, Watched)
        else _terminal(each, setting, anchor, method)
        for each in contracts
    ]


def _terminal(contract: Terminal, setting: Setting, anchor: Setting, method: Pde) -> Valuation:
    forward, american = setting.market.forward(contract.expiry), isinstance(contract, Vanilla) and contract.american
    kinks = contract.kinks(forward.price, anchor.surface.deviation(forward.time))
    if not isinstance(contract, Struck):  # a mesh would give a divergent payoff a price
        european.integrated(SmileLaw(setting.surface, forward.time), forward, contract)
    valuation = solve(Claim(contract.expiry, contract.pays, kinks, american), setting, anchor, method)
    if american and method.anchor is None and any(each.code == "local_vol_clipped" for each in valuation.notices):
        _put_on_the_surface(valuation, contract, kinks, setting, method)
    european.describe(valuation, setting.surface, forward, contract)
    return valuation


def _put_on_the_surface(american: Valuation, contract: Terminal, kinks: Floats, setting: Setting, method: Pde) -> None:
    """A clipped local vol does not reprice its surface, so only the worth of early exercise is taken from it."""
    assert isinstance(contract, Vanilla)
    twin = Claim(contract.expiry, contract.pays, kinks, monitoring=Monitoring())  # watching pins the mesh to the spot
    on_mesh = solve(twin, setting, setting, method).price
    gap = european.vanilla_on(setting.surface, setting.market.forward(contract.expiry), contract).price - on_mesh
    at_once = float(contract.pays(np.array([setting.market.spot]))[0])
    if abs(gap) > 1e-4 * on_mesh:
        american.price = max(max(american.price, on_mesh) + gap, min(at_once, american.price))
        detail = f"the clipped local vol misses the European price by {gap:+.3g}, which is added to the American"
        american.notices += (Notice("local_vol_corrected", detail),)


def _watched(contract: Watched, setting: Setting, anchor: Setting, method: Pde) -> Valuation:
    """What is paid after a hit, plus a knock-out of the difference that no hit makes."""
    (untouched, touched, at_hit), forward = contract.outcomes, setting.market.forward(contract.expiry)
    kinks = np.array([leg.strike for leg in (untouched, touched) if leg.quantity and leg.strike])
    barriers = contract.lower, contract.upper, contract.monitoring, at_hit
    claim = Claim(contract.expiry, lambda spots: untouched.pays(spots) - touched.pays(spots), kinks, False, *barriers)
    valuation = solve(claim, setting, anchor, method)
    if touched != Leg():
        sure = solve(Claim(contract.expiry, touched.pays, kinks), setting, anchor, method)
        exact = european.vanilla_on(setting.surface, forward, touched.option(contract.expiry)).price
        valuation.price += touched.cash * forward.discount + touched.quantity * exact
        valuation.greeks = {name: value + sure.greeks[name] for name, value in valuation.greeks.items()}
    if contract.outcomes.never_negative:
        valuation.price = max(valuation.price, 0.0)
    return valuation
