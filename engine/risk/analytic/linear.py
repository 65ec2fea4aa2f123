"""Greeks of contracts that do not depend on vol: the asset, a forward, a future, or cash."""

from engine.curves.carry import Carry
from engine.instruments.terminal import Linear, ModelFree
from engine.pricing.analytic.european import linear_price
from engine.risk.analytic.greek_table import NAMES
from engine.risk.smile_dynamics import Greeks

_STEP = 1e-6  # in a rate or in years; the value is all but linear over it
_SPOT_STEP = 0.5  # of the spot: the value is linear in it


def linear_greeks(carry: Carry, contract: Linear, asset: int = 0) -> Greeks:
    """Greeks of a unit notional. Where the contract has several assets, delta and gamma are those of `asset`."""

    def value(spot: float = 0.0, rate: float = 0.0, asset_yield: float = 0.0, years: float = 0.0) -> float:
        return linear_price(carry.moved(spot, rate, asset_yield, years), contract.aged(years))

    def slope(name: str) -> float:
        return (value(**{name: _STEP}) - value(**{name: -_STEP})) / (2 * _STEP)

    delta = (value(_SPOT_STEP * carry.spot) - value()) / (_SPOT_STEP * carry.spot)
    slopes = {"theta": slope("years"), "rho": slope("rate"), "rho_foreign": slope("asset_yield")}
    gamma = 0.0
    if isinstance(contract, ModelFree) and contract.spot_risks:
        delta, gamma = contract.spot_risks[asset]
    return dict.fromkeys(NAMES, 0.0) | {"delta": delta, "gamma": gamma, "smile_delta": delta} | slopes
