"""The entry point for greeks, closed-form or bumped, and FX deltas. Greeks are unscaled and per unit notional."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from engine.black.formula import log_moneyness
from engine.curves.carry import Carry, Forward
from engine.curves.curve import Curve
from engine.errors import EngineError, OutOfRange, Unsupported
from engine.instruments.barriers import BarrierContract, ReverseConvertible
from engine.instruments.base import Contract
from engine.instruments.expression import Expression
from engine.instruments.fixings import VarianceSwap
from engine.instruments.strip import Strip
from engine.instruments.terminal import Digital, European, Linear, StrikeOption, Vanilla
from engine.market import Market
from engine.models.model import FourierModel, Model
from engine.numerics.arrays import Floats, OneOrMany
from engine.pacing import checkpoint
from engine.pricing import dispatch
from engine.pricing.analytic.european import INSTANT, surface_of
from engine.pricing.analytic.strips import StripPrices, on_smile
from engine.pricing.methods import Analytic, AsQuoted, ByFormula, Lewis, Method, OnTree, Pde, Quadrature, VannaVolga
from engine.pricing.pde.american_black import follows_term_structure
from engine.pricing.valuation import Valuation
from engine.risk.analytic.fourier import model_greeks
from engine.risk.analytic.greek_table import NAMES, GreekTable
from engine.risk.analytic.linear import linear_greeks
from engine.risk.analytic.replication import replicated_greeks
from engine.risk.analytic.smile import smile_greeks
from engine.risk.bumped_greeks import BumpedGreeks, is_at_one_vol, is_off_its_quote
from engine.risk.market_and_model import MarketAndModel
from engine.risk.smile_dynamics import Dynamic, Greeks, VolMotion, require_possible

_FAINTEST_VEGA = 1e-9  # of the spot: with less, a PDE grid cannot tell how the option's vol moves


def greeks(
    market: Market,
    contracts: Sequence[Contract],
    valuations: Sequence[Valuation],
    model: Model | None,
    method: Method | None,
    dynamic: Dynamic | None = None,
) -> list[Greeks | EngineError]:
    """The greeks, or an error, of each priced contract. Without a `dynamic`, each has that of `smile_dynamic`."""
    base = MarketAndModel(market, model)
    require_possible(dynamic, base)
    results = _GreekCalculator(base, method, dynamic).greeks(contracts, valuations)
    return [_finished(market, *row) for row in zip(contracts, valuations, results, strict=True)]


def smile_dynamic(
    market: Market, contract: Contract, valuation: Valuation, model: Model | None, method: Method | None
) -> str:
    """The default smile dynamic: what delta, gamma and vanna keep fixed as the spot moves."""
    is_by_pde = valuation.greeks and not isinstance(model, FourierModel)
    if is_by_pde and not is_at_one_vol(dispatch.choose(market, model, contract, method)):
        return "sticky_local_vol"
    return strip_dynamic(model)


def strip_dynamic(model: Model | None) -> str:
    """The `smile_dynamic` of closed forms and Fourier sums."""
    return "model_parameters" if isinstance(model, FourierModel) else "sticky_strike"


def strip_greeks(
    base: MarketAndModel, method: Method, forward: Forward, strip: Strip, priced: StripPrices, dynamic: Dynamic | None
) -> GreekTable | None:
    """Greeks for the prices of `dispatch.price_strip`. None if they need a PDE grid, or bumping."""
    if isinstance(method, Lewis):
        assert isinstance(base.model, FourierModel)
        return model_greeks(base.market, base.model, forward, strip, priced.prices) if base.has_own_smile else None
    if dynamic == "sticky_local_vol" and not base.is_flat:
        return None
    surface = surface_of(base.market, base.model, forward.time)
    return smile_greeks(base.market, surface, forward, strip, priced, dynamic == "sticky_moneyness")


def fx_deltas(market: Market, forward: Forward, delta: OneOrMany, price: OneOrMany) -> dict[str, OneOrMany]:
    """The FX market's four deltas, which take the premium as paid on the spot date."""
    to_spot_date = 1 / market.carry.discount_curve.discount(market.carry.timeline.spot_time)
    plain = delta * to_spot_date
    adjusted = plain - price * (to_spot_date / market.spot)
    return {
        "delta_spot": plain,
        "delta_forward": plain / forward.asset_discount,
        "delta_spot_pa": adjusted,
        "delta_forward_pa": adjusted / forward.asset_discount,
    }


class _Batch(NamedTuple):
    """The key of contracts that are bumped together.

    A quanto is alone, as is a contract with barriers, whose bump sizes depend on them.
    """

    method: Method
    time: float
    delivery: float
    refinement: int | None
    alone: int | None


@dataclass(frozen=True)
class _GreekCalculator:
    base: MarketAndModel
    method: Method | None
    dynamic: Dynamic | None

    def greeks(self, contracts: Sequence[Contract], valuations: Sequence[Valuation]) -> list[Greeks | EngineError]:
        """The greeks, or an error, of each contract: in closed form where possible, and otherwise by bumping."""
        market, results = self.base.market, dict[int, Greeks | EngineError]()
        batches: dict[_Batch, list[int]] = {}
        for row, (contract, valuation) in enumerate(zip(contracts, valuations, strict=True)):
            try:
                if isinstance(contract, Linear):
                    results[row] = linear_greeks(_paying(market, contract), contract)
                elif isinstance(contract, BarrierContract) and contract.is_hit(market.spot):
                    results[row] = self._after_the_hit(contract)
                elif valuation.exercised:
                    results[row] = _exercised(market, contract, valuation.price)
                else:
                    method, expiry = dispatch.choose(market, self.base.model, contract, self.method), contract.expiry
                    alone = row if isinstance(contract, BarrierContract) or contract.quanto else None
                    batch = _Batch(method, expiry.time, expiry.delivery, valuation.refinement, alone)
                    batches.setdefault(batch, []).append(row)
            except EngineError as error:
                results[row] = error
        for batch, rows in batches.items():
            checkpoint()
            try:
                results |= self._unbumped(batch, {row: contracts[row] for row in rows}, valuations)
                if rows := [row for row in rows if row not in results]:
                    results |= zip(rows, self._bumped(batch, [contracts[row] for row in rows]), strict=True)
            except EngineError as error:
                results |= dict.fromkeys(rows, error)
        return [results[row] for row in range(len(contracts))]

    def _unbumped(
        self, batch: _Batch, contracts: dict[int, Contract], valuations: Sequence[Valuation]
    ) -> dict[int, Greeks]:
        """The greeks, by row, of the contracts that have a closed form or a Fourier sum for them."""
        market, model, is_live = self.base.market, self.base.model, batch.time >= INSTANT
        if market.carry.dividends.has_cash or any(each.quanto for each in contracts.values()):
            return {}
        if isinstance(batch.method, Analytic):
            kinds = (Vanilla, Digital) if is_live else (Vanilla,)
            options = {row: each for row, each in contracts.items() if isinstance(each, kinds)}
            by_row = dict(zip(options, self._on_smile(list(options.values())), strict=True)) if options else {}
            for row, each in contracts.items():
                if isinstance(each, Digital) and not is_live:
                    by_row[row] = _digital_at_expiry(market, each, valuations[row].price)
            return by_row
        if not (is_live and isinstance(model, FourierModel) and self.base.has_own_smile):
            return {}
        if batch.method == Lewis():
            strip = Strip.of([each for each in contracts.values() if isinstance(each, StrikeOption)])
            prices = np.array([valuations[row].price for row in contracts])
            table = model_greeks(market, model, market.forward(strip.expiry), strip, prices)
            summed = zip(contracts, table.rows(), strict=True) if table else ()
            return {row: each for row, each in summed if all(map(math.isfinite, each.values()))}
        if not isinstance(batch.method, Quadrature):
            return {}
        payoffs = {row: each for row, each in contracts.items() if isinstance(each, European)}
        replicated = {
            row: replicated_greeks(market, model, each, valuations[row].price) for row, each in payoffs.items()
        }
        return {row: each for row, each in replicated.items() if each}

    def _on_smile(self, options: Sequence[StrikeOption]) -> list[Greeks]:
        """Closed-form greeks. Under sticky local vol, the PDE adds what the closed forms cannot tell."""
        closed_forms = self._closed_forms(options, with_moneyness=self.dynamic == "sticky_moneyness")
        if self.dynamic != "sticky_local_vol" or self.base.is_flat or options[0].expiry.time < INSTANT:
            return closed_forms
        digitals: list[Contract] = [each for each in options if isinstance(each, Digital)]
        on_pde_grid = iter(
            _rows(BumpedGreeks(self.base, Pde(), digitals, None).by_spot(self.dynamic)) if digitals else ()
        )
        return [
            fixed_vol
            | (next(on_pde_grid) if isinstance(option, Digital) else self._with_local_vol(option).applied(fixed_vol))
            for option, fixed_vol in zip(options, closed_forms, strict=True)
        ]

    def _closed_forms(self, options: Sequence[StrikeOption], with_moneyness: bool) -> list[Greeks]:
        market, strip = self.base.market, Strip.of(options)
        forward = market.forward(strip.expiry)
        surface = surface_of(market, self.base.model, forward.time)
        return smile_greeks(market, surface, forward, strip, on_smile(surface, forward, strip), with_moneyness).rows()

    def _bumped(self, batch: _Batch, contracts: list[Contract]) -> list[Greeks]:
        bumper = BumpedGreeks(self.base, batch.method, contracts, batch.refinement)
        if is_at_one_vol(batch.method):
            if self._reads_several_vols(batch.method, contracts) and self.dynamic != "sticky_local_vol":
                return _rows(bumper.greeks(self.dynamic or "sticky_strike"))
            fixed_vol = _rows(bumper.greeks("sticky_strike"))
            return [self._at_one_vol(contract, each) for contract, each in zip(contracts, fixed_vol, strict=True)]
        on_local_vol = isinstance(batch.method, Pde) or (isinstance(batch.method, OnTree) and batch.method.steps > 1)
        dynamic = self.dynamic or ("sticky_local_vol" if on_local_vol else "sticky_strike")
        if dynamic != "sticky_local_vol" or on_local_vol or self.base.is_flat:
            return _rows(bumper.greeks(dynamic))
        if isinstance(batch.method, VannaVolga):
            raise Unsupported("vanna_volga has no local vol to hold; ask for another dynamic", "smile_dynamic")
        if isinstance(batch.method, ByFormula):
            return list(map(self._by_log_contracts, contracts, _rows(bumper.greeks("sticky_moneyness"))))
        return _rows(bumper.greeks("sticky_strike") | BumpedGreeks(self.base, Pde(), contracts, None).by_spot(dynamic))

    def _reads_several_vols(self, method: Method, options: list[Any]) -> bool:
        """Whether the chain rule through the one quoted vol of the strike would miss part of a move."""
        market, model = self.base.market, self.base.model
        if is_off_its_quote(market, options[0]):
            return True
        return isinstance(method, AsQuoted) and any(follows_term_structure(market, model, each) for each in options)

    def _by_log_contracts(self, swap: Contract, swap_greeks: Greeks) -> Greeks:
        """A variance swap's greeks under sticky local vol, from its greeks under sticky moneyness.

        The correction comes from its log contracts, whose options keep their value when the smile moves along.
        """
        if not isinstance(swap, VarianceSwap) or max(swap.fixings, default=0.0) < INSTANT:
            return swap_greeks
        market, base = self.base.market, replace(self.base, model=None)
        size = market.forward(swap.expiry).discount / swap.years
        legs = [(swap.fixings[-1], 1.0)]
        if swap.start:
            legs.append((swap.start, -1.0))
        for time, side in legs:
            log_contract = European(expiry=market.expiry(time), payoff=Expression.parse("-2 * log(S)"))
            (moving,) = _rows(BumpedGreeks(base, Pde(), [log_contract], None).by_spot("sticky_local_vol"))
            sticky_moneyness = {"delta": -2 / market.spot, "gamma": 2 / market.spot**2, "vanna": 0.0}
            for name, value in sticky_moneyness.items():
                swap_greeks[name] += side * size * (moving[name] / market.forward(log_contract.expiry).discount - value)
        return swap_greeks

    def _after_the_hit(self, contract: BarrierContract) -> Greeks:
        """Greeks once a barrier is hit: of cash and perhaps a vanilla, whatever the spot does next."""
        market, expiry = self.base.market, contract.expiry
        _, touched, at_hit = contract.outcomes
        carry, spot_time = _paying(market, contract), market.carry.timeline.spot_time
        parts = [
            _cash(
                touched.cash * carry.forward(expiry).discount,
                carry.rate_time(expiry.delivery),
                carry.ageing(expiry).rate,
            ),
            _cash(at_hit * carry.discount_curve.discount(spot_time), carry.rate_time(spot_time), 0.0),
        ]
        if isinstance(contract, ReverseConvertible) and contract.coupon_years is None:
            parts[0]["theta"] -= contract.coupon * carry.forward(expiry).discount
        if touched.quantity:
            option = [touched.option(expiry, contract.quanto)]
            (option_greeks,) = self.greeks(option, dispatch.price_all(market, option, self.base.model, self.method))
            if isinstance(option_greeks, EngineError):
                raise option_greeks
            parts.append({name: touched.quantity * value for name, value in option_greeks.items()})
        return {name: sum(part.get(name, 0.0) for part in parts) for name in parts[0] | parts[-1]}

    def _at_one_vol(self, contract: Contract, fixed_vol: Greeks) -> Greeks:
        """All the greeks of a contract that is priced at its strike's vol, from those with that vol fixed."""
        assert isinstance(contract, StrikeOption)
        if self.base.is_flat or contract.expiry.time < INSTANT:
            return fixed_vol | {"smile_delta": fixed_vol["delta"]}
        if is_off_its_quote(self.base.market, contract):
            return fixed_vol | self._with_local_vol(contract).applied(fixed_vol)
        with_moneyness = self._with_moneyness(contract).applied(fixed_vol)
        sticky_strike = fixed_vol | {"smile_delta": with_moneyness["delta"]}
        if self.dynamic == "sticky_local_vol":
            return sticky_strike | self._with_local_vol(contract).applied(fixed_vol)
        return sticky_strike | with_moneyness if self.dynamic == "sticky_moneyness" else sticky_strike

    def _with_moneyness(self, contract: StrikeOption) -> VolMotion:
        market, time = self.base.market, contract.expiry.time
        k = log_moneyness(contract.strike, market.forward(contract.expiry).price)
        variance = market.surface_to(time).variance(np.array([k]), time)
        vol = math.sqrt(variance.level[0])
        slope = float(variance.slope[0]) / (2 * vol)
        curvature = (0.5 * float(variance.curvature[0]) - slope**2) / vol
        return VolMotion(-slope / market.spot, (curvature + slope) / market.spot**2)

    def _with_local_vol(self, contract: StrikeOption) -> VolMotion:
        """How the strike's vol moves under sticky local vol, from the PDE of its out-of-the-money European."""
        market = self.base.market
        sign = 1.0 if contract.strike >= market.forward(contract.expiry).price else -1.0
        european = Vanilla(expiry=contract.expiry, sign=sign, strike=contract.strike)
        if market.carry.dividends.has_floor:
            (fixed_vol,) = _rows(
                BumpedGreeks(replace(self.base, model=None), Analytic(), [european], None).greeks("sticky_strike")
            )
        else:
            (fixed_vol,) = self._closed_forms([european], with_moneyness=False)
        if fixed_vol["vega"] < _FAINTEST_VEGA * market.spot:
            return VolMotion()
        (moving,) = _rows(
            BumpedGreeks(replace(self.base, model=None), Pde(), [european], None).by_spot("sticky_local_vol")
        )
        return VolMotion.between(fixed_vol, moving)


def _rows(columns: dict[str, Floats]) -> list[Greeks]:
    return [dict(zip(columns, row, strict=True)) for row in np.array(list(columns.values())).T.tolist()]


def _cash(value: float, paid_at: float, rate: float) -> Greeks:
    """Greeks of a known payment, whose value grows at `rate` as time passes."""
    return dict.fromkeys(NAMES, 0.0) | {"theta": rate * value, "rho": 0.0 - paid_at * value}


def _digital_at_expiry(market: Market, digital: Digital, price: float) -> Greeks:
    """Greeks of an expiring digital. It is cash, the asset or nothing, so it has no gamma."""
    delta = price / market.spot if digital.pays_asset else 0.0
    return dict.fromkeys(NAMES, 0.0) | {"delta": delta, "smile_delta": delta}


def _paying(market: Market, contract: Contract) -> Carry:
    """The carry that discounts the contract's cash. No curve of the snapshot moves a quanto's."""
    if not contract.quanto:
        return market.carry
    rates = Curve.flat(contract.quanto.rate)
    return Carry(market.spot, market.carry.timeline, rates, rates, is_future=True, is_margined=True)


def _exercised(market: Market, contract: Contract, price: float) -> Greeks:
    """Greeks of an exercised option: those of its payoff, paid on the spot date."""
    assert isinstance(contract, Vanilla)
    carry, spot_time = _paying(market, contract), market.carry.timeline.spot_time
    per_spot = market.forward(contract.expiry).price / market.spot if market.carry.is_future else 1.0
    delta = contract.sign * carry.discount_curve.discount(spot_time) * per_spot
    return _cash(price, carry.rate_time(spot_time), 0.0) | {"delta": delta, "smile_delta": delta}


def _finished(
    market: Market, contract: Contract, valuation: Valuation, result: Greeks | EngineError
) -> Greeks | EngineError:
    """The greeks with the FX deltas added, or an error if any is not finite."""
    if isinstance(result, EngineError):
        return result
    deltas = fx_deltas(market, market.forward(contract.horizon), result["delta"], valuation.price)
    result |= deltas if contract.has_premium else dict.fromkeys(deltas, result["delta"])
    if not all(map(math.isfinite, result.values())):
        return OutOfRange("a greek is beyond the range of the arithmetic")
    return result
