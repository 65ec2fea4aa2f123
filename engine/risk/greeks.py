"""Greeks: plain derivatives of the present value of a unit notional."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.black.formula import log_moneyness
from engine.black.greeks import black_greeks
from engine.curves.carry import Forward
from engine.errors import EngineError, Invalid, OutOfRange
from engine.instruments.contracts import Contract, Vanilla, Watched
from engine.market import Market
from engine.models.model import FourierModel, Model
from engine.numerics.arrays import Floats
from engine.pricing import dispatch
from engine.pricing.european import INSTANT, surface_of
from engine.pricing.methods import Analytic, Lewis, Method, OnTree, Quadrature, anchored
from engine.pricing.valuation import Valuation
from engine.risk.scenarios import Scenario

Greeks = dict[str, float]

_STEP = 1e-3  # of the distribution's width, or of the vol
_ROUGH_STEP = 0.01  # for methods whose prices are less exact


def greeks(
    market: Market,
    contracts: Sequence[Contract],
    valuations: Sequence[Valuation],
    model: Model | None,
    method: Method | None,
) -> list[Greeks | EngineError]:
    """For contracts that have been priced. Those of one expiry and method are bumped together."""
    base, results = Scenario(market, model), dict[int, Greeks | EngineError]()
    batches: dict[tuple[object, ...], list[int]] = {}
    for row, (contract, valuation) in enumerate(zip(contracts, valuations, strict=True)):
        if valuation.method == Analytic.name and isinstance(contract, Vanilla):
            results[row] = _vanilla(base, contract, valuation)
        else:
            alone = row if isinstance(contract, Watched) else None  # its spot step depends on its barriers
            batches.setdefault((valuation.method, contract.expiry, alone), []).append(row)
    for rows in batches.values():
        try:
            found = _Bumper(base, method, [contracts[row] for row in rows], valuations[rows[0]].method).greeks()
            results |= {row: {name: float(column[i]) for name, column in found.items()} for i, row in enumerate(rows)}
        except EngineError as error:
            results |= dict.fromkeys(rows, error)
    return [_finished(market, contracts[row], valuations[row], results[row]) for row in range(len(contracts))]


def smile_dynamic(model: Model | None, method: Method | None, valuation: Valuation) -> str:
    """What delta, gamma and vanna hold fixed as the spot moves."""
    if isinstance(model, FourierModel):
        return "model_parameters"
    on_flat_tree = valuation.method == OnTree.name and (not isinstance(method, OnTree) or method.tree == "crr")
    return "sticky_local_vol" if valuation.greeks and not on_flat_tree else "sticky_strike"


def _finished(
    market: Market, contract: Contract, valuation: Valuation, found: Greeks | EngineError
) -> Greeks | EngineError:
    """Add the FX market's four deltas, which take the premium as paid on the spot date."""
    if isinstance(found, EngineError):
        return found
    to_spot_date = 1 / market.carry.discount_curve.discount(market.carry.timeline.spot_time)
    plain = found["delta"] * to_spot_date
    adjusted = plain - valuation.price * to_spot_date / market.spot
    asset_discount = market.forward(contract.expiry).asset_discount
    found |= {
        "delta_spot": plain,
        "delta_forward": plain / asset_discount,
        "delta_spot_pa": adjusted,
        "delta_forward_pa": adjusted / asset_discount,
    }
    if not all(map(math.isfinite, found.values())):
        return OutOfRange("a greek is beyond the range of the arithmetic")
    return found


def _zero_rates(market: Market, contract: Contract, forward: Forward) -> tuple[float, float]:
    """The rate to delivery and the growth rate of the forward, which theta holds fixed."""
    delivery = contract.expiry.delivery
    span = delivery - market.carry.timeline.spot_time
    rate = -math.log(forward.discount) / delivery if delivery > 0 else 0.0
    return rate, math.log(forward.price / market.spot) / span if span > 0 else 0.0


def _vanilla(base: Scenario, contract: Vanilla, valuation: Valuation) -> Greeks:
    market, price = base.market, valuation.price
    forward, delivery = market.forward(contract.expiry), contract.expiry.delivery
    time, k = forward.time, log_moneyness(contract.strike, forward.price)
    variance = surface_of(market, base.model, time).variance(np.array([k]), time)
    vol, growth, discount = math.sqrt(variance.level[0]), forward.price / market.spot, forward.discount
    black = black_greeks(forward.price, contract.strike, time, vol, contract.sign)
    delta, vega = discount * black.delta * growth, discount * black.vega
    by_carry = market.spot * delta * (delivery - market.carry.timeline.spot_time)
    rate, drift = _zero_rates(market, contract, forward)
    return {
        "delta": delta,
        "gamma": discount * black.gamma * growth**2,
        "vega": vega,
        "theta": rate * price - drift * market.spot * delta - 0.5 * vega * vol / time if time > 0 else 0.0,
        "rho": by_carry - delivery * price,
        "rho_foreign": -by_carry,
        "vanna": discount * black.vanna * growth,
        "volga": discount * black.volga,
        "smile_delta": delta - vega * float(variance.slope[0]) / (2 * vol * market.spot),
    }


class _Bumper:
    """Central differences for contracts of one expiry. A mesh or a tree gives delta, gamma and theta itself."""

    def __init__(self, base: Scenario, method: Method | None, contracts: list[Contract], method_name: str) -> None:
        spot, first = base.market.spot, contracts[0]
        self.base, self.contracts, self.time = base, contracts, first.expiry.time
        self.step = _STEP if method_name in (Analytic.name, Lewis.name, Quadrature.name) else _ROUGH_STEP
        self.vol = base.atm_vol(self.time)
        self.spot_step = spot * max(self.step * min(self.vol * math.sqrt(self.time), 1.0), 1e-7)
        self.alive = isinstance(first, Watched) and not first.breached(spot)
        if isinstance(first, Watched) and not self.alive:  # no bump may undo the hit
            self.contracts = [replace(first, lower=1e300, upper=math.inf)]
        elif isinstance(first, Watched) and first.monitoring.today:
            self.spot_step = min(self.spot_step, 0.9 * (spot - first.lower), 0.9 * (first.upper - spot))
        if method or not isinstance(first, Watched) or self.alive:
            method = anchored(method or dispatch.choose(base.market, base.model, first), base.market, base.model)
        self.method = method
        self.centre = self._valuations(base)
        self.prices = _prices(self.centre)

    def greeks(self) -> dict[str, Floats]:
        base, vol_step, rate_step = self.base, self.step * self.vol, 0.1 * self.step / (1 + self.time)
        delta, gamma = self._by_spot(base, self.centre)
        found = {"delta": delta, "gamma": gamma}
        if self.time < INSTANT:
            return found | dict.fromkeys(("vega", "theta", "rho", "rho_foreign", "vanna", "volga"), 0 * delta)
        up, down = (base.with_vol_shift(side * vol_step, self.time) for side in (1, -1))
        high, low = self._valuations(up), self._valuations(down)
        found |= {
            "vega": (_prices(high) - _prices(low)) / (2 * vol_step),
            "theta": self._theta(delta, gamma),
            "rho": self._slope(base.moved(rate=rate_step), base.moved(rate=-rate_step), rate_step),
            "rho_foreign": self._slope(
                base.moved(asset_yield=rate_step), base.moved(asset_yield=-rate_step), rate_step
            ),
            "vanna": (self._by_spot(up, high)[0] - self._by_spot(down, low)[0]) / (2 * vol_step),
            "volga": (_prices(high) - 2 * self.prices + _prices(low)) / vol_step**2,
        }
        if isinstance(base.model, FourierModel):
            return found | {"smile_delta": delta} | self._by_parameters(base.model)
        up, down = (base.moved(side * self.spot_step, sticky_strike=False) for side in (1, -1))
        return found | {"smile_delta": self._slope(up, down, self.spot_step)}

    def _by_spot(self, scenario: Scenario, centre: list[Valuation]) -> tuple[Floats, Floats]:
        if centre[0].greeks:
            return np.array([each.greeks["delta"] for each in centre]), np.array(
                [each.greeks["gamma"] for each in centre]
            )
        step = self.spot_step
        high, low = self._values(scenario.moved(step)), self._values(scenario.moved(-step))
        return (high - low) / (2 * step), (high - 2 * _prices(centre) + low) / step**2

    def _theta(self, delta: Floats, gamma: Floats) -> Floats:
        if self.centre[0].greeks:
            return np.array([each.greeks["theta"] for each in self.centre])
        market, contract = self.base.market, self.contracts[0]
        rate, drift = _zero_rates(market, contract, market.forward(contract.expiry))
        carried, values = rate * self.prices - drift * market.spot * delta, []
        if self.alive:  # a closed form under Black, which obeys Black's equation
            return carried - 0.5 * (self.vol * market.spot) ** 2 * gamma
        for factor in (1 + self.step, 1 - self.step):
            if self.base.has_own_smile:
                expiry = replace(contract.expiry, time=factor * self.time)
                values.append(self._values(self.base, [replace(each, expiry=expiry) for each in self.contracts]))
            else:
                values.append(self._values(self.base.with_vol_factor(math.sqrt(factor))))
        return carried - (values[0] - values[1]) / (2 * self.step * self.time)

    def _by_parameters(self, model: FourierModel) -> dict[str, Floats]:
        """One-sided at the edge of the model's region."""
        found = {}
        for name, value in model.parameters.items() if self.base.has_own_smile else ():
            step, sides = 1e-4 * math.hypot(value, model.ranges[name].unit), []
            for moved in (value + step, value - step):
                try:
                    scenario = replace(self.base, model=model.with_parameters({name: moved}))
                except Invalid:
                    sides.append((value, self.prices))
                else:
                    sides.append((moved, self._values(scenario)))
            if sides[0][0] != sides[1][0]:
                found[f"d_{name}"] = (sides[0][1] - sides[1][1]) / (sides[0][0] - sides[1][0])
        return found

    def _slope(self, up: Scenario, down: Scenario, step: float) -> Floats:
        return (self._values(up) - self._values(down)) / (2 * step)

    def _values(self, scenario: Scenario, contracts: list[Contract] | None = None) -> Floats:
        return _prices(self._valuations(scenario, contracts))

    def _valuations(self, scenario: Scenario, contracts: list[Contract] | None = None) -> list[Valuation]:
        return dispatch.price_all(scenario.market, contracts or self.contracts, scenario.model, self.method)


def _prices(valuations: list[Valuation]) -> Floats:
    return np.array([valuation.price for valuation in valuations])
