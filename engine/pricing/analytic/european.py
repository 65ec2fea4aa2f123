"""Prices vanillas, digitals and payoff expressions from the distribution at their expiry."""

import math
from collections.abc import Sequence

import numpy as np

from engine.black.formula import forward_price, log_moneynesses
from engine.black.implied import implied_vols
from engine.black.restating import restated_vols
from engine.curves.carry import Carry, Forward
from engine.errors import Unsupported
from engine.instruments.barriers import BarrierContract
from engine.instruments.base import Contract
from engine.instruments.strip import Strip
from engine.instruments.terminal import Digital, Linear, ModelFree, StrikeOption, Terminal, Vanilla
from engine.market import Market
from engine.models.black import Black
from engine.models.model import FourierModel, Model
from engine.models.slv import Slv
from engine.numerics.arrays import Floats
from engine.pacing import checkpoint
from engine.pricing.analytic.quadrature import expectation
from engine.pricing.analytic.strips import split, under_distribution, with_vols
from engine.pricing.fourier.distribution import FourierDistribution
from engine.pricing.valuation import Valuation
from engine.surfaces.distribution import Distribution, SmileDistribution
from engine.surfaces.surface import FlatSurface, Surface

INSTANT = 1e-14
"""A time below this is the expiry itself."""


def surface_of(market: Market, model: Model | None, time: float) -> Surface:
    """Black's flat surface, or the market's."""
    return FlatSurface(model.sigma) if isinstance(model, Black) else market.surface_to(time)


def require_droppable(market: Market, model: Model | None, time: float) -> None:
    """Refuse a model that cannot price under the spot model of dividends, if one drops by `time`."""
    if isinstance(model, FourierModel | Slv) and not isinstance(model, Black) and market.carry.dividends.drop_by(time):
        raise Unsupported(f"the spot model of dividends is for black; {model.name} needs the affine one", "model")


def terminal_distribution(market: Market, model: Model | None, time: float) -> Distribution:
    """Risk-neutral distribution, at `time` in years, of the price net of future cash dividends."""
    if time < INSTANT:
        raise Unsupported("at time zero the price is known, and has no density", "expiry")
    if isinstance(model, FourierModel) and model.has_own_smile:
        return FourierDistribution(model, time)
    return SmileDistribution(surface_of(market, model, time), time)


def vanilla_on(surface: Surface, forward: Forward, contract: Vanilla) -> Valuation:
    """Value a unit notional of a European vanilla by Black's formula, at the surface's vol."""
    pure, strike = forward.price - forward.floor, contract.strike - forward.floor
    vol = strike_vol(surface, forward, contract.strike)
    value = forward_price(pure, strike, vol * math.sqrt(forward.time), contract.sign)
    return Valuation(forward.discount * value, vol=black_vol(forward, contract.strike, vol))


def black_vol(forward: Forward, strike: float, pure_vol: float | None) -> float | None:
    """The vol on the forward that gives an option the price that this vol of the pure price does."""
    if not (forward.floor and pure_vol and forward.time):
        return pure_vol
    if strike <= forward.floor:
        return None
    k = np.array([forward.pure_moneyness(strike)])
    return restated_vols(k, np.array([pure_vol]), forward.time, forward.share).item()


def strike_vol(surface: Surface, forward: Forward, strike: float) -> float:
    """Implied vol of the pure price at this strike. A strike under the floor has none, and takes the forward's."""
    return surface.vol(0.0 if 0 < forward.floor >= strike else forward.pure_moneyness(strike), forward.time)


def linear_price(carry: Carry, contract: Linear) -> float:
    """Present value of a unit notional of a contract that needs no model, such as a forward or a share."""
    if isinstance(contract, ModelFree):
        return contract.value_on(carry)
    forward = carry.forward(contract.expiry)
    return forward.discount * (forward.price - contract.strike)


def at_expiry(market: Market, contract: Contract) -> Valuation:
    """Value a contract that expires now: its payoff, discounted from delivery."""
    forward = market.forward(contract.expiry)
    if isinstance(contract, BarrierContract):
        value = contract.outcomes.untouched.pays(np.array([forward.price])).item()
    else:
        value = contract.final_payoff(forward.price)
    price = forward.discount * value
    return Valuation(price, parts=split(price, price) if isinstance(contract, Digital) else {})


def describe(valuation: Valuation, surface: Surface, forward: Forward, contract: Terminal) -> None:
    """Add the vol to a price from a grid or a tree. A European vanilla's is implied from that price."""
    if isinstance(contract, StrikeOption):
        valuation.price = max(valuation.price, 0.0)
        vol = black_vol(forward, contract.strike, strike_vol(surface, forward, contract.strike))
        add_vol(np.array([vol or np.nan]), forward, contract, valuation)
    if isinstance(contract, Vanilla) and not contract.american:
        vol = implied_vols(
            forward.price, contract.strike, forward.time, contract.sign, valuation.price / forward.discount
        )[0]
        valuation.vol = float(vol) if vol > 0 else None


def integrated(distribution: Distribution, forward: Forward, contract: Terminal) -> Valuation:
    """Value a contract by integrating its payoff against the distribution."""
    checkpoint()
    price = expectation(distribution, forward.price, contract.pays, contract.kinks(forward.price, distribution.scale))
    valuation = Valuation(forward.discount * price)
    if isinstance(contract, StrikeOption):
        add_vol(distribution.vols(log_moneynesses([contract.strike], forward.price)), forward, contract, valuation)
    return valuation


def struck(distribution: Distribution, forward: Forward, contracts: Sequence[StrikeOption]) -> list[Valuation]:
    """Value vanillas and digitals of one expiry under the distribution."""
    strip = Strip.of(contracts)
    return under_distribution(distribution, forward, strip).valuations(strip)


def add_vol(vols: Floats, forward: Forward, contract: StrikeOption, valuation: Valuation) -> None:
    """Add the strike's implied vol, and split a digital into its Black price at that vol and the rest."""
    strip = Strip.of([contract])
    (described,) = with_vols(np.array([valuation.price]), vols, forward, strip).valuations(strip)
    valuation.vol = described.vol
    valuation.parts |= described.parts
