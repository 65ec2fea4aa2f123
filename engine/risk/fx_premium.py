"""Restates an option's premium in the FX market's units: pips and percentages of notional."""

from datetime import date
from typing import NamedTuple

from engine.market import Market
from engine.numerics.arrays import OneOrMany

_TWO_DECIMALS = ("JPY", "HUF", "THB", "INR", "KRW", "CLP", "COP", "IDR")
_GOLD = "XAU"  # an ounce is quoted to the cent
_LEAST_STRIKE = 1e-100


def pip_size(pair: str) -> float:
    """One pip of a currency pair, in the domestic currency."""
    name = pair.upper()
    return 0.01 if name.endswith(_TWO_DECIMALS) or name.startswith(_GOLD) else 0.0001


class Premiums(NamedTuple):
    """Converts present values to premiums paid on the spot date.

    The notional is in the asset; times the strike, it is the domestic notional.
    """

    date: date
    pip_size: float
    discount: float
    spot: float

    @classmethod
    def on(cls, market: Market) -> "Premiums":
        """The converter for a market's pair, spot and spot date."""
        timeline = market.carry.timeline
        discount = market.carry.discount_curve.discount(timeline.spot_time)
        return cls(timeline.spot_date, pip_size(market.underlying), discount, market.spot)

    def quoted(self, unit_price: OneOrMany, notional: OneOrMany) -> tuple[OneOrMany, OneOrMany, OneOrMany]:
        """The premium three ways: as an amount, in domestic pips, and as a percentage of the foreign notional."""
        paid = unit_price / self.discount
        return paid * notional, paid / self.pip_size, 100 * paid / self.spot

    def percent_domestic(self, unit_price: float, strike: float | None) -> float | None:
        """The premium as a percentage of the domestic notional. None with no strike, or a negligible one."""
        return 100 * (unit_price / self.discount) / strike if strike and strike > _LEAST_STRIKE else None
