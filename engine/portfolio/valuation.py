"""Valuation of a pricing group: its positions are aged to the day of the markets, and priced there."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from engine.dates.timeline import Expiry, Timeline
from engine.errors import EngineError, Notice, Unsupported, at
from engine.instruments.base import Contract
from engine.instruments.delta_one import Asset
from engine.instruments.past import Past
from engine.instruments.scripts.contract import ScriptPast
from engine.instruments.terminal import ModelFree, Settled
from engine.market import Market
from engine.models.black import Black
from engine.models.model import FourierModel, Model
from engine.numerics.arrays import Bools, Floats, Ints
from engine.pacing import checkpoint
from engine.portfolio.groups import Markets, PricingGroup
from engine.portfolio.monte_carlo import needs_paths, simulated
from engine.pricing.analytic.european import INSTANT
from engine.quotes.history import Fixing
from engine.risk.analytic.greek_table import NAMES
from engine.risk.analytic.linear import linear_greeks
from engine.risk.batch_pricer import BatchPricer, ContractBatch
from engine.risk.extrapolation import extrapolation_warnings
from engine.risk.greeks import fx_deltas
from engine.risk.market_and_model import MarketAndModel
from engine.risk.smile_dynamics import Dynamic, Greeks
from engine.scenarios.shifted_market import TickDynamic, default_dynamic
from engine.trades.listed import ListedOptions
from engine.trades.official_prices import close_warnings
from engine.trades.options import VanillaTrade

FX_DELTAS = ("delta_spot", "delta_forward", "delta_spot_pa", "delta_forward_pa")
GREEKS = (*NAMES, *FX_DELTAS)
"""The greeks that mean the same for every position, and so can be added up."""
_SOON_DAYS = 7  # to an expiry, within which the hours of a day move a price by several percent
_AT_EXPIRY = Black(0.2)  # at expiry no price depends on the model, and this one needs no Monte Carlo


class Dated(NamedTuple):
    """Positions that share one expiry. `places` are their indices in the valuation's arrays."""

    places: Ints
    expiry: Expiry
    strikes: Floats
    """Each position's strike, or NaN if it has none."""


class GroupValuation:
    """The prices, cash paid and greeks of one pricing group, for the positions' whole notionals.

    Arrays follow the group's `rows`, and mappings are by row. Greeks are computed only if a smile `dynamic` is given.
    `vol_shift`, in decimal vol, bumps a model that has a vol of its own, in the same way as its vega does.
    Deals and exercises count up to `dealt_by`, which is by default the markets' own time before any scenario.
    """

    def __init__(
        self,
        group: PricingGroup,
        markets: Markets,
        dynamic: Dynamic | None = None,
        vol_shift: float = 0.0,
        dealt_by: Timeline | None = None,
    ) -> None:
        self.group, self.markets, self.dynamic, self.rows = group, markets, dynamic, group.rows
        self.prices = np.full(self.rows.size, np.nan)
        """Each position's price, or NaN where there is an error."""
        self.paid = np.zeros(self.rows.size)
        """All the cash paid before today."""
        self.costs = group.costs.copy()
        """What each position's deal cost: NaN if it has no deal, and 0 if the deal is still to come."""
        self.greeks: dict[str, Floats] = defaultdict(lambda: np.full(group.rows.size, np.nan))
        """A column for each greek, with NaN where a position lacks it."""
        self.asset_greeks: dict[int, dict[str, Greeks]] = {}
        """The greeks of a multi-asset contract with respect to each underlying after the first."""
        self.standard_errors: dict[int, float] = {}
        self.greek_errors: dict[int, Greeks] = {}
        self.states: dict[int, str] = {}
        """The life-cycle state of each position that is not simply alive."""
        self.ended: set[int] = set()
        """The rows whose own contract has expired, stopped, been knocked out or been wholly exercised."""
        self.proceeds: dict[int, list[ModelFree]] = {}
        """What each early exercise of a position has left. It is part of that position's price, cash and delta."""
        self.last_fixings: dict[str, dict[int, Fixing]] = defaultdict(dict)
        """The last price that each position has read from the history, by underlying and row."""
        self.errors: dict[int, EngineError] = {}
        self.notices: list[Notice] = []
        self.holdings = ContractBatch()
        try:
            self.market = group.market(markets)
        except EngineError as error:
            self._fail(self.rows.tolist(), error)
            return
        self.notices += _sliding_expiry_warnings(group, self.market.carry.timeline)
        real = self.market.history.before_scenario
        self.dealt_by = dealt_by or (real.timeline if real else self.market.carry.timeline)
        self._resolve()
        self._value(vol_shift)
        self._add_proceeds()

    @property
    def is_priced(self) -> Bools:
        """Whether each position has a price."""
        return ~np.isnan(self.prices)

    @property
    def values_with_cash(self) -> Floats:
        """Each position's price plus the cash that it has paid. P&L is the change in this."""
        return self.prices + self.paid

    @property
    def pnls(self) -> Floats:
        """Each position's P&L since its deal. NaN if it has no deal or no price."""
        return self.values_with_cash - self.costs

    @property
    def net_values(self) -> Floats:
        """Each position's price and cash paid, less any cost: the amount that is exposed to its currency."""
        return self.values_with_cash - np.nan_to_num(self.costs)

    def delivered_assets(self, row: int) -> list[Asset]:
        """The assets that the exercise of a position has delivered, early or at expiry."""
        contracts = [*self.proceeds.get(row, ()), self.holdings.contracts.get(row)]
        return [each for each in contracts if isinstance(each, Asset) and each.delivered]

    def place(self, row: int) -> int:
        """The index in the arrays of the position in `row`."""
        return int(self.rows.searchsorted(row))

    def dated(self) -> Iterator[Dated]:
        """Yield the expiry and strikes of every position that has time left to run."""
        for rows, strip in self.holdings.strips:
            if strip.expiry.time >= INSTANT:
                yield Dated(self.rows.searchsorted(rows), strip.expiry, strip.strikes)
        for row, contract in self.holdings.contracts.items():
            if contract.horizon.time >= INSTANT:
                strike = getattr(contract, "strike", None) if hasattr(contract, "sign") else None
                yield Dated(np.array([self.place(row)]), contract.horizon, np.array([strike or math.nan]))

    def _fail(self, rows: Iterable[int], error: EngineError) -> None:
        self.errors |= dict.fromkeys(rows, error)

    def _resolve(self) -> None:
        not_held = self.group.dealt_after(self.dealt_by)
        if not_held:
            self._enter_nothing(sorted(not_held), "not_held")
            self.costs[self.rows.searchsorted(list(not_held))] = 0.0
        alone = [row for row in self.group.trades if row not in not_held]
        for listed in self.group.listed:
            try:
                with at("expiry"):
                    alone += self._resolve_listed(listed.without(not_held))
            except EngineError as error:
                self._fail(listed.without(not_held).rows.tolist(), error)
        for row in alone:
            checkpoint()
            try:
                self._resolve_alone(row)
            except EngineError as error:
                self.errors[row] = error
        if self.market.history.splits:
            self.notices += _undated_split_warnings(self.group, self.market)

    def _resolve_listed(self, listed: ListedOptions) -> list[int]:
        """Resolve options as columns. Returns the rows that columns cannot follow, which are left unresolved."""
        strip = listed.resolve(self.market)
        has_expired = strip.expiry.time < 0
        if has_expired and (strip.expiry.delivery >= 0 or self.market.history.splits):
            return listed.rows.tolist()
        alone = self._split_or_delivered(listed, has_expired)
        if alone:
            listed = listed.without(set(alone))
            strip = listed.resolve(self.market)
        if not has_expired:
            self.holdings.add(listed.rows, strip, {})
        elif rows := listed.rows.tolist():
            final = self.market.history.fixing_at(strip.expiry)
            self.paid[self.rows.searchsorted(rows)] = strip.notionals * strip.payoffs(final.price)
            self.last_fixings[self.group.account.underlying] |= dict.fromkeys(rows, final)
            self.notices += close_warnings([listed.when], self.market)
            self._enter_nothing(rows, "expired")
        return alone

    def _split_or_delivered(self, listed: ListedOptions, has_expired: bool) -> list[int]:
        """The rows of the options that have been through a split, or that may have delivered the asset."""
        positions = self.group.positions
        if not (positions and (has_expired or self.market.history.splits)):
            return []
        detailed = ((row, positions[row]) for row in listed.rows.tolist() if row in positions)
        if has_expired:
            return [row for row, position in detailed if position.is_physical]
        return [row for row, position in detailed if position.dated_trade.split_ratio(self.market) != 1]

    def _resolve_alone(self, row: int) -> None:
        trade, position = self.group.trade(row), self.group.positions.get(row)
        exercises = [each for each in position.exercises if self.dealt_by.has_reached(each.time)] if position else []
        if exercises:
            if not isinstance(trade, VanillaTrade):
                raise Unsupported("only a vanilla can be exercised", "exercises")
            trade, self.proceeds[row] = trade.exercised(exercises, self.market)
            if not trade.notional:
                self._enter_nothing([row], "exercised")
                return
        self._hold(row, self.group.resolve(trade, self.markets))

    def _enter_nothing(self, rows: list[int], state: str) -> None:
        """Enter positions that have no contract to value."""
        places = self.rows.searchsorted(rows)
        self.prices[places] = 0.0
        self.states |= dict.fromkeys(rows, state)
        self.ended.update(rows)
        for name in GREEKS if self.dynamic else ():
            self.greeks[name][places] = 0.0

    def _add_proceeds(self) -> None:
        for row, proceeds in self.proceeds.items():
            place = self.place(row)
            for contract in proceeds:
                self.prices[place] += contract.notional * contract.value_on(self.market.carry)
                self.paid[place] += contract.cash_paid
                if self.dynamic:
                    delta = contract.notional * linear_greeks(self.market.carry, contract)["delta"]
                    for name in ("delta", "smile_delta", *FX_DELTAS):
                        self.greeks[name][place] += delta

    def _hold(self, row: int, contract: Contract) -> None:
        self.holdings.contracts[row] = contract
        state = contract.state(self.market.spot) or "alive"
        if past := contract.past:
            self.paid[self.place(row)] = contract.cash_paid
            for underlying, fixed in self._fixed_by_underlying(past).items():
                self.last_fixings[underlying] |= {row: fixed[-1]} if fixed else {}
        if state != "alive":
            self.states[row] = state
        if isinstance(contract, Settled) or state in ("knocked_out", "exercised"):
            self.ended.add(row)

    def _fixed_by_underlying(self, past: Past) -> dict[str, tuple[Fixing, ...]]:
        if isinstance(past, ScriptPast) and past.fixed_by_asset:
            return {self.group.assets[name]: fixed for name, fixed in past.fixed_by_asset.items()}
        return {self.group.account.underlying: past.fixed}

    def _value(self, vol_shift: float) -> None:
        """Price every position. A shift in a model's own vol is applied at each expiry in turn."""
        is_shifted = bool(vol_shift) and isinstance(self.group.model, FourierModel)
        holdings_by_time = _by_time(self.holdings) if is_shifted else {0.0: self.holdings}
        for time, holdings in holdings_by_time.items():
            try:
                model = self.group.model
                if time >= INSTANT:
                    with at("vol_shifts"):
                        model = MarketAndModel(self.market, model).with_vol_shift(vol_shift, time).model
                self._value_under(model, holdings)
            except EngineError as error:
                rows = [*holdings.contracts, *(row for placed in holdings.strips for row in placed.rows.tolist())]
                self._fail(rows, error)
                self.prices[self.rows.searchsorted(rows)] = np.nan

    def _value_under(self, model: Model | None, holdings: ContractBatch) -> None:
        direct, expiring = ContractBatch(holdings.strips), ContractBatch()
        for row, contract in holdings.contracts.items():
            if not needs_paths(self.group, self.market, contract):
                direct.contracts[row] = contract
            elif contract.expiry.time < INSTANT:
                expiring.contracts[row] = contract
            else:
                self._simulate(row, contract, model)
        for batch, batch_model in ((direct, model), (expiring, _AT_EXPIRY)):
            if batch.strips or batch.contracts:
                pricer = BatchPricer(self.market, batch_model, self.group.method, bool(self.dynamic), self.dynamic)
                pricer.value(batch)
                self._take(pricer)

    def _take(self, valuer: BatchPricer) -> None:
        for valued in valuer.strips:
            places, notionals = self.rows.searchsorted(valued.rows), valued.strip.notionals
            self.prices[places] = valued.priced.prices * notionals
            if valued.greeks:
                for name, column in zip(*valued.greeks.times(notionals), strict=True):
                    self.greeks[name][places] = column
        for row, (contract, valuation, greeks, _) in valuer.contracts.items():
            self._enter(row, contract.notional, valuation.price, greeks or {})
            if greeks and isinstance(contract, Settled) and contract.spot_risks[1:]:
                others = zip(self.group.underlyings[1:], contract.spot_risks[1:], strict=True)
                self.asset_greeks[row] = {
                    name: {"delta": contract.notional * delta, "gamma": contract.notional * gamma}
                    for name, (delta, gamma) in others
                }
        self.errors |= valuer.errors
        self.notices += valuer.notices

    def _enter(self, row: int, notional: float, price: float, greeks: Greeks) -> None:
        place = self.place(row)
        self.prices[place] = price * notional
        for name, value in greeks.items():
            self.greeks[name][place] = value * notional

    def _simulate(self, row: int, contract: Contract, model: Model | None) -> None:
        try:
            price, estimates, notices = simulated(self.group, self.markets, model, contract, self.dynamic)
        except EngineError as error:
            self.errors[row] = error
            return
        own_greeks = Greeks()
        size = abs(contract.notional)
        underlyings = self.group.underlyings
        for (name, asset), estimate in estimates.items():
            if asset:
                by_asset = self.asset_greeks.setdefault(row, {}).setdefault(underlyings[asset], {})
                by_asset[name] = estimate.value * contract.notional
            else:
                own_greeks[name] = estimate.value
                self.greek_errors.setdefault(row, {})[name] = size * estimate.standard_error
        if own_greeks:
            own_greeks |= fx_deltas(self.market, self.market.forward(contract.expiry), own_greeks["delta"], price.value)
        self._enter(row, contract.notional, price.value, own_greeks)
        self.standard_errors[row] = size * price.standard_error
        self.notices += notices + extrapolation_warnings(self.market, model, {row: contract}, {row: price.value})


def default_book_dynamic(groups: Sequence[PricingGroup], markets: Markets) -> TickDynamic:
    """A smile dynamic that suits all of an underlying's groups. Delta smiles and model smiles move with the spot."""
    market = markets.get(groups[0].account.underlying)
    if any(group.has_own_smile for group in groups):
        return "sticky_moneyness"
    return default_dynamic(market) if market else "sticky_strike"


def _sliding_expiry_warnings(group: PricingGroup, timeline: Timeline) -> list[Notice]:
    """Warn of near expiries that have no time of day: with no cut, a date means the time of day of `as_of`."""
    if timeline.cut or not isinstance(timeline.as_of, datetime):
        return []
    soon = [day for day in group.expiry_days if 0 <= (day - timeline.today).days <= _SOON_DAYS]
    if not soon:
        return []
    detail = (
        f"positions that expire on {min(soon)} have no time of day, so they do not decay within a day, and have no "
        "time value on the last; book them with a timestamp or a symbol, or set dates.expiry_time in the snapshot"
    )
    return [Notice("expiry_slides", detail)]


def _undated_split_warnings(group: PricingGroup, market: Market) -> list[Notice]:
    """Warn of positions that give no date by which to tell whether their terms are from before the last split."""
    for row in group.rows.tolist():
        trade = group.trade(row)
        depends_on_shares = trade.price_terms or trade.is_sized_in_shares
        if depends_on_shares and not (trade.dealt or getattr(trade, "start", None)) and trade.split_ratio(market) == 1:
            detail = (
                f"the shares split on {market.history.splits[-1].ex_date}, and positions with no trade or start are "
                "taken to be in the new shares; give the time of the trade if it was earlier"
            )
            return [Notice("split_not_applied", detail)]
    return []


def _by_time(holdings: ContractBatch) -> dict[float, ContractBatch]:
    by_time: dict[float, ContractBatch] = defaultdict(ContractBatch)
    for placed in holdings.strips:
        by_time[placed.strip.expiry.time].strips.append(placed)
    for row, contract in holdings.contracts.items():
        by_time[contract.expiry.time].contracts[row] = contract
    return by_time
