"""A barrier as European options, by put-call symmetry (Carr, Ellis and Gupta).

With no carry and a symmetric smile, a claim to g(S) and one to (S/B) g(B^2/S) are worth the same whenever the spot
is at B. So a knock-out is its payoff on the live side, less that reflection, to be sold at the hit.
"""

import math
from collections import defaultdict
from dataclasses import replace

from engine.errors import Unsupported
from engine.instruments.barriers import BarrierContract, Leg
from engine.instruments.base import Contract
from engine.instruments.terminal import Digital, StrikeOption, Vanilla

Holding = list[tuple[float, StrikeOption]]


def replica(contract: Contract, spot: float) -> dict[StrikeOption, float]:
    """The options, with their quantities, that replicate the contract's whole notional.

    A payment at the hit is taken as made at delivery.
    """
    if not isinstance(contract, BarrierContract) or (contract.lower > 0) == (contract.upper < math.inf):
        raise Unsupported("a static hedge is for a contract with one barrier")
    if contract.quanto or contract.monitoring.window:
        raise Unsupported("a static hedge is for a barrier that is monitored to expiry, and not for a quanto")
    side, barrier = (1.0, contract.lower) if contract.lower else (-1.0, contract.upper)
    untouched, touched, at_hit = contract.outcomes
    touched = touched._replace(cash=touched.cash + at_hit)
    above, below = (Digital(expiry=contract.expiry, sign=sign, strike=barrier) for sign in (1.0, -1.0))
    owned: Holding = [(touched.cash, above), (touched.cash, below), (touched.quantity, touched.option(contract.expiry))]
    live_legs = () if contract.is_hit(spot) else ((1, untouched), (-1, touched))
    for weight, leg in live_legs:
        for quantity, option in _while_alive(leg, above if side > 0 else below):
            scale, image = _reflected(option, barrier)
            owned += [(weight * quantity, option), (-weight * quantity * scale, image)]
    totals: dict[StrikeOption, float] = defaultdict(float)
    for quantity, option in owned:
        totals[option] += quantity * contract.notional
    return {option: total for option, total in totals.items() if abs(total) > 1e-14 * abs(contract.notional)}


def _while_alive(leg: Leg, alive: Digital) -> Holding:
    """The leg's payoff on the live side of the barrier, and nothing on the other."""
    owned: Holding = [(leg.cash, alive)]
    option, gap = leg.option(alive.expiry), alive.sign * (leg.strike - alive.strike)
    at_barrier, step = replace(option, strike=alive.strike), replace(alive, sign=leg.sign)
    if leg.quantity and leg.sign == alive.sign:
        owned += [(leg.quantity, option)] if gap >= 0 else [(leg.quantity, at_barrier), (-gap * leg.quantity, step)]
    elif leg.quantity and gap > 0:
        owned += [(leg.quantity, option), (-leg.quantity, at_barrier), (-gap * leg.quantity, step)]
    return owned


def _reflected(option: StrikeOption, barrier: float) -> tuple[float, StrikeOption]:
    if not option.strike:
        raise Unsupported("a static hedge needs a strike above zero")
    image = replace(option, sign=-option.sign, strike=barrier * (barrier / option.strike))
    if isinstance(image, Digital):
        return 1 / barrier, replace(image, pays_asset=True)
    assert isinstance(image, Vanilla)
    return option.strike / barrier, image
