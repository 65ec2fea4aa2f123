"""Prices a barrier contract as what is paid after a hit, plus a knock-out of the difference that no hit makes."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from engine.instruments.barriers import BarrierContract, Leg
from engine.numerics.arrays import Floats
from engine.pricing.analytic import european
from engine.pricing.methods import Pde
from engine.pricing.pde import backward
from engine.pricing.pde.backward import Solution, coarse_grid
from engine.pricing.pde.claim import Claim, Setting
from engine.pricing.sensitivity import Sensitivity, vanilla_sensitivity
from engine.pricing.valuation import Valuation


def barrier_pde_price(contract: BarrierContract, setting: Setting, method: Pde) -> Valuation:
    """Value a unit notional of a barrier contract by the backward equation."""
    touched, (quantity, claim) = contract.outcomes.touched, knock_out_of(contract)
    solution = backward.solve(claim, setting, method)
    price = quantity * solution.price + _sure_price(contract, setting, method)

    def greeks() -> dict[str, float]:
        parts: list[tuple[float, Solution]] = [(quantity, solution)]
        if touched.quantity:
            parts.append((touched.quantity, _option_by_pde(contract, setting, method)))
        return {name: sum(weight * getattr(part, name) for weight, part in parts) for name in DeferredGreeks.NAMES}

    return Valuation(
        max(price, 0.0) if contract.outcomes.never_negative else price,
        greeks=DeferredGreeks(greeks),
        notices=solution.notices
        + ((coarse_grid(abs(quantity) * solution.error_estimate),) if solution.error_estimate else ()),
        refinement=solution.refinement,
    )


def barrier_sensitivity(contract: BarrierContract, setting: Setting, method: Pde) -> Sensitivity:
    """Sensitivity of `barrier_pde_price` to the surface."""
    touched, (quantity, claim) = contract.outcomes.touched, knock_out_of(contract)
    price, sensitivity = backward.sensitivity(claim, setting, method)
    if contract.outcomes.never_negative and quantity * price + _sure_price(contract, setting, method) < 0:
        return Sensitivity()
    sensitivity = sensitivity.times(quantity)
    if touched.quantity:
        forward, option = setting.market.forward(contract.expiry), touched.option(contract.expiry)
        sensitivity += vanilla_sensitivity(setting.surface, forward, option).times(touched.quantity)
    return sensitivity


@dataclass(frozen=True)
class _Payoff:
    """Cash and an option, as a value that can be compared."""

    cash: float
    option: Leg

    def __call__(self, spots: Floats) -> Floats:
        return self.cash + self.option.pays(spots)


def knock_out_of(contract: BarrierContract) -> tuple[float, Claim]:
    """The contract's knock-out part, as a quantity and a claim of unit size.

    A knock-in and its knock-out, or the two touches of one level, have the same claim and so share its solution.
    """
    untouched, touched, at_hit = contract.outcomes
    option = untouched if untouched.quantity else touched
    options, cash = untouched.quantity - touched.quantity, untouched.cash - touched.cash
    quantity = options or cash or 1.0
    payoff = _Payoff(cash / quantity, option._replace(cash=0.0, quantity=options / quantity))
    kinks = (option.strike,) if options and option.strike else ()
    barriers = contract.lower, contract.upper, contract.monitoring
    return quantity, Claim(contract.expiry, payoff, kinks, *barriers, at_hit / quantity)


def _option_by_pde(contract: BarrierContract, setting: Setting, method: Pde) -> Solution:
    """A unit of the option that a hit leaves."""
    option = contract.outcomes.touched._replace(cash=0.0, quantity=1.0)
    claim = Claim(contract.expiry, _Payoff(0.0, option), (option.strike,) if option.strike else ())
    return backward.solve(claim, setting, replace(method, refinement=None))


def _sure_price(contract: BarrierContract, setting: Setting, method: Pde) -> float:
    """The price of what is paid after a hit, from the surface itself where that has a formula."""
    touched, forward = contract.outcomes.touched, setting.market.forward(contract.expiry)
    if not touched.quantity:
        return touched.cash * forward.discount
    if setting.market.carry.dividends.drop_by(contract.expiry.time):
        return touched.cash * forward.discount + touched.quantity * _option_by_pde(contract, setting, method).price
    option = european.vanilla_on(setting.surface, forward, touched.option(contract.expiry))
    return touched.cash * forward.discount + touched.quantity * option.price


class DeferredGreeks(Mapping[str, float]):
    """Delta and gamma, worked out when first read. A knock-in's take a second solve that its price does not."""

    NAMES = ("delta", "gamma")

    def __init__(self, work: Callable[[], dict[str, float]]) -> None:
        self._work = work

    @cached_property
    def _greeks(self) -> dict[str, float]:
        return self._work()

    def __getitem__(self, name: str) -> float:
        return self._greeks[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.NAMES)

    def __len__(self) -> int:
        return len(self.NAMES)
