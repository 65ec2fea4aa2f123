"""Dynamic hedges: options against moves of the surface, then the asset against the delta that is left."""

import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from engine.dates.timeline import Expiry
from engine.errors import Invalid
from engine.instruments.terminal import Vanilla
from engine.market import Market
from engine.numerics.arrays import Floats
from engine.pricing.analytic.european import INSTANT
from engine.risk import bump_sizes
from engine.risk.vega.surface_bumps import ByShape
from engine.risk.vega.surface_risk import SurfaceRisk
from engine.surfaces import shaped
from engine.surfaces.shaped import Shape

Strategy = Literal["delta", "delta_vega", "level", "level_skew"]
NEUTRAL: dict[str, tuple[str, ...]] = {
    "delta": (),
    "delta_vega": ("vega",),
    "level": ("level",),
    "level_skew": ("level", "skew"),
}
PLAIN_FACTORS: dict[str, Shape] = {"level": shaped.level, "skew": shaped.skew}
_WING = 0.6745  # total vols out, which is about 25 delta
Risks = dict[str, Floats]


class Hedge(NamedTuple):
    """The quantities of the hedging options and of the asset to own beside the position."""

    options: Floats
    asset: float


def hedging_options(market: Market, expiry: Expiry) -> list[Vanilla]:
    """A call at the forward, then the call and the put of a risk reversal."""
    if expiry.time < INSTANT:
        raise Invalid("options that expire now have no vega to hedge with")
    forward, wing = market.forward(expiry).price, _WING * market.surface_to(expiry.time).deviation(expiry.time)
    terms = (1.0, 0.0), (1.0, wing), (-1.0, -wing)
    return [Vanilla(expiry=expiry, sign=sign, strike=forward * math.exp(k)) for sign, k in terms]


def risks(
    book: SurfaceRisk, factors: Mapping[str, Shape], sticky_strike: bool, central: bool = True
) -> tuple[Risks, dict[str, float]]:
    """Each contract's delta, parallel vega and slope in each factor; and the standard error of each over the book."""
    spot = book.base.market.spot
    for each in book.contracts:
        if each.is_hit(spot * (1 - bump_sizes.SURFACE)) != each.is_hit(spot * (1 + bump_sizes.SURFACE)):
            raise Invalid("the spot is at a barrier, where a hedge has no meaning", "instruments")
    shifts = [ByShape(book.surface, shaped.level), *(ByShape(book.surface, each, True) for each in factors.values())]
    deltas, vegas = book.deltas(sticky_strike, central), book.slopes(shifts)
    names = ["delta", "vega", *factors]
    errors = [*deltas.book_errors.tolist(), *vegas.book_errors.tolist()]
    return dict(zip(names, [*deltas.values, *vegas.values], strict=True)), dict(zip(names, errors, strict=True))


def hedge(strategy: str, position: Mapping[str, float], options: Risks) -> Hedge:
    """The hedge that cancels a position's delta, and the risks that the strategy names.

    The first option alone cancels one risk. A risk reversal, weighted to have no vega, cancels a second.
    """
    names = NEUTRAL[strategy]
    _, call_vega, put_vega = options["vega"]
    packages = np.array([[1.0, 0.0, 0.0], [0.0, 1.0, -call_vega / put_vega]])[: len(names)]
    quantities = np.zeros(3)
    if names:
        exposures = np.array([packages @ options[name] for name in names])
        quantities = np.linalg.lstsq(exposures, [-position[name] for name in names], rcond=1e-6)[0] @ packages
    return Hedge(quantities, -position["delta"] - float(quantities @ options["delta"]))
