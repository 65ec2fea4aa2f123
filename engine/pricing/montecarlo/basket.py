"""Correlated Black assets, stepped exactly from fixing to fixing, and the certificate on them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from engine.errors import Invalid
from engine.instruments.fixings import BasketCertificate
from engine.market import Market
from engine.numerics.arrays import Floats
from engine.pricing.montecarlo.noise import BlockNoise
from engine.pricing.montecarlo.running_stats import Estimate


class CertificateValue(NamedTuple):
    """A basket certificate's price and participation, with its funding leg and undiscounted payoff."""

    price: Estimate
    participation: Estimate
    funding_leg: float
    expected_payoff: float


class Basket:
    """Simulates the assets of one basket certificate, and values it."""

    def __init__(self, contract: BasketCertificate, market: Market) -> None:
        self.contract, carry = contract, market.carry
        self.grid, self.discount = np.r_[0.0, contract.fixings], market.forward(contract.expiry).discount
        lengths, vols = np.diff(self.grid)[:, None], np.array(contract.vols)
        growth = -np.diff(np.log(carry.path(self.grid, contract.expiry)[1]))[:, None] - lengths * contract.yields
        self.drifts, self.deviations = growth - 0.5 * vols**2 * lengths, vols * np.sqrt(lengths)
        self.weights, self.mixing = np.array(contract.weights), contract.mixing()
        self.mean = float((np.exp(growth) @ self.weights).mean())
        self.owed = contract.funding_leg(carry)
        self.upfront = contract.upfront * carry.discount_curve.discount(carry.timeline.spot_time)

    def ratios(self, noise: BlockNoise) -> Iterator[Floats]:
        """Yield each period's ratios of end price to start price, as [asset, lane]."""
        for period, (drift, total_vol) in enumerate(zip(self.drifts, self.deviations, strict=True)):
            noise.move_to(period, 1)
            normals = self.mixing @ np.array([noise.normals(asset)[0] for asset in range(drift.size)])
            yield np.exp(np.minimum(drift[:, None] + total_vol[:, None] * normals, 100.0))

    def samples(self, noise: BlockNoise) -> tuple[Floats, Floats]:
        """The payoff per unit of participation, and a control."""
        basket = np.zeros(noise.lanes)
        for ratios in self.ratios(noise):
            basket += self.weights @ ratios / len(self.drifts)
        return np.maximum(basket - self.contract.protection, 0.0), basket - self.mean

    def value(self, payoff: Estimate) -> CertificateValue:
        """Value the certificate from its mean payoff, solving for the fair participation if none is given.

        The fair participation is inversely proportional to the payoff, so it has the same relative error.
        """
        given, coupon = self.contract.participation, payoff.times(self.discount)
        if given is None and not coupon.value > 0:
            raise Invalid("no path ends above the protection, so no participation is fair", "protection")
        fair = (self.owed - self.upfront) / coupon.value if given is None else given
        participation = coupon.times(fair / coupon.value) if given is None else Estimate(given, 0.0, 0.0)
        net_value = 0.0 if given is None else fair * coupon.value + self.upfront - self.owed
        return CertificateValue(coupon.times(fair)._replace(value=net_value), participation, self.owed, payoff.value)
