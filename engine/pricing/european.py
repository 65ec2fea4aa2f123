"""Vanillas, digitals and payoff expressions, from the law of their expiry."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from engine.black.formula import forward_price, log_moneyness, log_moneynesses
from engine.black.implied import implied_vols
from engine.curves.carry import Forward
from engine.errors import Invalid, Unsupported
from engine.instruments.contracts import Digital, Struck, Terminal, Vanilla, Watched
from engine.market import Market
from engine.models.black import Black
from engine.models.model import FourierModel, Model
from engine.pacing import checkpoint
from engine.pricing.fourier.law import FourierLaw
from engine.pricing.quadrature import expectation
from engine.pricing.valuation import Valuation
from engine.surfaces.law import Law, SmileLaw
from engine.surfaces.surface import FlatSurface, Surface

INSTANT = 1e-14
"""A time below this is the expiry itself."""


def surface_of(market: Market, model: Model | None, time: float) -> Surface:
    """Black's flat surface, or the market's."""
    return FlatSurface(model.sigma) if isinstance(model, Black) else market.surface_to(time)


def law_of(market: Market, model: Model | None, time: float) -> Law:
    if time < INSTANT:
        raise Unsupported("at time zero the price is known, and has no density", "expiry")
    if isinstance(model, FourierModel) and not isinstance(model, Black):
        return FourierLaw(model, time)
    return SmileLaw(surface_of(market, model, time), time)


def vanilla_on(surface: Surface, forward: Forward, contract: Vanilla) -> Valuation:
    vol = surface.vol(log_moneyness(contract.strike, forward.price), forward.time)
    value = forward_price(forward.price, contract.strike, vol * math.sqrt(forward.time), contract.sign)
    return Valuation(forward.discount * value, vol=vol)


def at_expiry(forward: Forward, contract: Terminal | Watched) -> Valuation:
    pays = contract.outcomes.untouched.pays if isinstance(contract, Watched) else contract.pays
    value = float(pays(np.array([forward.price]))[0])
    if not math.isfinite(value):
        raise Invalid(f"the payoff is undefined at S = {forward.price:.6g}", "payoff")
    price = forward.discount * value
    split = {"black_price": price, "skew_adjustment": 0.0} if isinstance(contract, Digital) else {}
    return Valuation(price, parts=split)


def describe(valuation: Valuation, surface: Surface, forward: Forward, contract: Terminal) -> None:
    """Add the vol to a price from a mesh or a tree. A European vanilla's is implied from that price."""
    if isinstance(contract, Struck):
        valuation.price = max(valuation.price, 0.0)
        _add_vols(SmileLaw(surface, forward.time), forward, [contract], [valuation])
    if isinstance(contract, Vanilla) and not contract.american:
        vol = implied_vols(
            forward.price, contract.strike, forward.time, contract.sign, valuation.price / forward.discount
        )[0]
        valuation.vol = float(vol) if vol > 0 else None


def integrated(law: Law, forward: Forward, contract: Terminal) -> Valuation:
    checkpoint()
    price = expectation(law, forward.price, contract.pays, contract.kinks(forward.price, law.scale))
    valuation = Valuation(forward.discount * price)
    if isinstance(contract, Struck):
        _add_vols(law, forward, [contract], [valuation])
    return valuation


def struck(law: Law, forward: Forward, contracts: Sequence[Struck]) -> list[Valuation]:
    """A cash digital is a tail probability; an asset digital is strike times that, plus or minus the vanilla."""
    strikes, signs = np.array([(each.strike, each.sign) for each in contracts]).T
    k = log_moneynesses(strikes, forward.price)
    time_values = law.time_values(k)
    values = forward.price * np.where(strikes > 0, time_values, 0.0) + np.maximum(
        signs * (forward.price - strikes), 0.0
    )
    digitals = [(row, each.pays_asset) for row, each in enumerate(contracts) if isinstance(each, Digital)]
    if digitals:
        rows, pays_asset = (np.array(column) for column in zip(*digitals, strict=True))
        below, above = law.tails(k[rows])
        chance = np.where(strikes[rows] > 0, np.where(signs[rows] > 0, above, below), signs[rows] > 0)
        values[rows] = np.where(pays_asset, strikes[rows] * chance + signs[rows] * values[rows], chance)
    valuations = [Valuation(forward.discount * value) for value in values.tolist()]
    _add_vols(law, forward, contracts, valuations, time_values)
    return valuations


def _add_vols(
    law: Law,
    forward: Forward,
    contracts: Sequence[Struck],
    valuations: list[Valuation],
    known: np.ndarray | None = None,
) -> None:
    """Add each strike's implied vol, and split a digital into its Black price at that vol and the rest."""
    k = log_moneynesses([each.strike for each in contracts], forward.price)
    for contract, valuation, x, vol in zip(contracts, valuations, k, law.vols(k, known).tolist(), strict=True):
        valuation.vol = vol if vol > 0 else None
        if isinstance(contract, Digital):
            black = valuation.price
            if vol > 0:
                deviation = vol * math.sqrt(forward.time)
                d = -x / deviation + (0.5 if contract.pays_asset else -0.5) * deviation
                unit = forward.price if contract.pays_asset else 1.0
                black = forward.discount * unit * float(ndtr(contract.sign * d))
            valuation.parts = {"black_price": black, "skew_adjustment": valuation.price - black}
