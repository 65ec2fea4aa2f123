"""Converts sensitivities of undiscounted values to the forward into greeks with respect to the spot."""

from typing import NamedTuple

import numpy as np

from engine.dates.timeline import Expiry
from engine.market import Market
from engine.numerics.arrays import Floats
from engine.numerics.jit import kernel
from engine.risk.smile_dynamics import Greeks

NAMES = ("delta", "gamma", "vega", "theta", "rho", "rho_foreign", "vanna", "volga", "smile_delta")

# The rows of a table of sensitivities, for an undiscounted value V and the forward F.
SLOPE = 0  # F dV/dF, under the smile dynamic in force
BEND = 1  # F^2 d2V/dF2, likewise
VANNA = 2  # the derivative of SLOPE in the vol
HELD_SLOPE = 3  # F dV/dF as rates and time move F: with each strike's vol fixed, or a model's parameters
SMILE_SLOPE = 4  # F dV/dF with the smile moving along
VEGA = 5
VOLGA = 6
BY_TIME = 7  # dV/dT, for the time to expiry T in years
ROWS = 8
"""The number of standard rows. Any further rows are derivatives in a model's parameters."""


class GreekTable(NamedTuple):
    """The named greeks of several options, as one array."""

    names: tuple[str, ...]
    values: Floats
    """The greeks, indexed [greek, option]."""

    def times(self, notionals: Floats) -> "GreekTable":
        """The table with each option's greeks multiplied by its notional."""
        return GreekTable(self.names, self.values * notionals)

    def rows(self) -> list[Greeks]:
        """One dictionary of greeks for each option."""
        return [dict(zip(self.names, row, strict=True)) for row in self.values.T.tolist()]


def on_the_spot(
    market: Market, expiry: Expiry, prices: Floats, sensitivities: Floats, parameters: tuple[str, ...] = ()
) -> GreekTable:
    """Spot greeks, from present values and a [row, option] table of undiscounted forward sensitivities."""
    rate, drift = market.carry.ageing(expiry)
    delivery, span = market.carry.rate_time(expiry.delivery), market.carry.growth_time(expiry.delivery)
    discount = market.carry.discount_curve.discount(expiry.delivery)
    values = _greeks(sensitivities, prices, market.spot, discount, delivery, span, rate, drift)
    return GreekTable(NAMES + tuple(f"d_{name}" for name in parameters), values)


@kernel("f8[:, ::1](f8[:, ::1], f8[::1], f8, f8, f8, f8, f8, f8)")
def _greeks(
    table: Floats,
    prices: Floats,
    spot: float,
    discount: float,
    delivery: float,
    span: float,
    rate: float,
    drift: float,
) -> Floats:
    """The rows of NAMES, then the parameters'. The forward grows over `span`, from the spot date to delivery."""
    parameters = len(table) - ROWS
    out = np.empty((len(NAMES) + parameters, prices.size))
    for i in range(prices.size):
        carry_slope = discount * table[HELD_SLOPE, i]
        out[0, i] = discount * table[SLOPE, i] / spot
        out[1, i] = discount * table[BEND, i] / spot**2
        out[2, i] = discount * table[VEGA, i]
        out[3, i] = rate * prices[i] - drift * carry_slope - discount * table[BY_TIME, i]
        out[4, i] = span * carry_slope - delivery * prices[i]
        out[5, i] = -span * carry_slope
        out[6, i] = discount * table[VANNA, i] / spot
        out[7, i] = discount * table[VOLGA, i]
        out[8, i] = discount * table[SMILE_SLOPE, i] / spot
        for row in range(parameters):
            out[len(NAMES) + row, i] = discount * table[ROWS + row, i]
    return out
