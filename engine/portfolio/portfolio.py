"""`Portfolio`: positions prepared once, and then valued on any day's markets.

How a portfolio is cut into groups and batches depends on its positions alone. Sums are taken in that order, so any
number of workers gives the same bits.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from engine.errors import EngineError
from engine.instruments.strip import AMERICAN
from engine.numerics.arrays import Floats
from engine.portfolio.groups import Markets, PricingGroup, packed
from engine.portfolio.ladder import Ladder
from engine.portfolio.position import Position
from engine.portfolio.totals import Totals, netted, totals_of
from engine.portfolio.valuation import GroupValuation, default_book_dynamic
from engine.risk.smile_dynamics import Dynamic
from engine.scenarios.shift import NO_SHIFT, MarketShift
from engine.trades.barriers import MonitoredTrade
from engine.trades.listed import ListedOptions
from engine.trades.trade import SIGNS

# Estimated milliseconds for one price. They only decide where a portfolio is cut.
_COSTS = {"columns": 0.0015, "formula": 0.05, "small_pde": 0.2, "pde": 2.5, "monte_carlo": 50.0}
_COST_OF_A_GROUP = 0.2
_BATCH_COST = 20.0  # with greeks, about a third of a second


class Batch(NamedTuple):
    """Groups of one underlying that are valued and summed together. `cost` is an estimate, in milliseconds."""

    underlying: str
    groups: list[PricingGroup]
    cost: float


class PortfolioValue(NamedTuple):
    """A portfolio's value on some markets. The arrays follow its positions, and are for their whole notionals."""

    prices: Floats
    """Each position's price, or NaN where there is an error."""
    paid: Floats
    """The cash paid before today."""
    pnls: Floats
    """The price and the cash paid, less the cost of the deal. NaN for a position with no deal."""
    states: list[str]
    """Each position's life-cycle state, such as `alive`, `knocked_out` or `expired`."""
    totals: dict[str, Totals]
    """The totals by account name, which for most positions is the underlying."""
    errors: dict[int, EngineError]
    """The error of each unpriced position, by its index."""


class Portfolio:
    """Positions, in groups that are priced together."""

    def __init__(self, positions: Sequence[Position]) -> None:
        self.size = len(positions)
        self.has_deals = any(position.deal for position in positions)
        self.has_deals_or_exercises = self.has_deals or any(position.exercises for position in positions)
        alike: dict[tuple[object, ...], list[_Entry]] = defaultdict(list)
        for row, position in enumerate(positions):
            joint = repr((position.assets, position.correlation)) if position.assets else None
            key = position.account, position.model, position.method, position.paths, joint
            alike[key].append(_Entry.of(row, position))
        self.groups: dict[str, list[PricingGroup]] = {}
        """The pricing groups, by underlying."""
        for entries in alike.values():
            entries.sort(key=lambda entry: (entry.cost, entry.expiry))
            self.groups.setdefault(entries[0].position.underlying, []).extend(map(_group, packed(entries, _BATCH_COST)))
        self.batches = [batch for name, groups in self.groups.items() for batch in batched(name, groups, _BATCH_COST)]

    def value(self, markets: Markets, greeks: bool = False, dynamic: Dynamic | None = None) -> PortfolioValue:
        """Age each trade to the day of its market, and value it there. `markets` are by underlying."""
        prices = np.full(self.size, np.nan)
        paid, pnls = np.zeros(self.size), np.full(self.size, np.nan)
        states = ["alive"] * self.size
        totals: list[Totals] = []
        errors: dict[int, EngineError] = {}
        for groups in self.groups.values():
            own_dynamic = (dynamic or default_book_dynamic(groups, markets)) if greeks else None
            for valuation in (GroupValuation(group, markets, own_dynamic) for group in groups):
                prices[valuation.rows], paid[valuation.rows] = valuation.prices, valuation.paid
                pnls[valuation.rows] = valuation.pnls
                totals += totals_of(valuation, with_pnl=self.has_deals)
                errors |= valuation.errors
                for row, state in valuation.states.items():
                    states[row] = state
        return PortfolioValue(prices, paid, pnls, states, netted(totals), errors)

    def pnl(self, markets: Markets, shifts: MarketShift | Mapping[str, MarketShift]) -> dict[str, float]:
        """The P&L of a scenario by account name, by full revaluation. One shift moves every underlying alike.

        A position that is priced today and not in the scenario raises its error.
        """
        by_name = dict.fromkeys(markets, shifts) if isinstance(shifts, MarketShift) else shifts
        amounts: dict[str, float] = defaultdict(float)
        for groups in self.groups.values():
            needed = {name: markets[name] for group in groups for name in group.underlyings if name in markets}
            for result in Ladder().pnl(groups, needed, {name: by_name.get(name, NO_SHIFT) for name in needed}):
                if result.errors:
                    raise next(iter(result.errors.values()))
                amounts[result.today.group.account.name] += result.amount
        return dict(amounts)


def batched(underlying: str, groups: Sequence[PricingGroup], cost: float) -> list[Batch]:
    """Pack an underlying's groups into batches of at most `cost` milliseconds. A costlier group stands alone."""
    return [Batch(underlying, run, sum(group.cost for group in run)) for run in packed(groups, cost)]


class _Entry(NamedTuple):
    """A position, with what is needed to sort it into a pricing group."""

    row: int
    position: Position
    kind: int | None
    """The position's kind in a strip, or None if it is not valued in one."""
    expiry: str
    """The expiry as it is written, since equal instants may fall on different days."""
    cost: float

    @classmethod
    def of(cls, row: int, position: Position) -> "_Entry":
        trade: Any = position.trade
        kind = None if position.paths or position.exercises else trade.strip_kind
        if kind is not None and not (isinstance(trade.expiry, date) and isinstance(trade.strike, float | int)):
            kind = None
        return cls(row, position, kind, str(getattr(trade, "expiry", "")), _COSTS[_likely_method(position, kind)])


def _likely_method(position: Position, kind: int | None) -> str:
    """The key in `_COSTS` of the method that will probably price the position."""
    model = position.model.name if position.model else None
    if position.paths:
        return "monte_carlo"
    if isinstance(position.trade, MonitoredTrade):
        return "pde" if model in (None, "black", "local_vol") else "monte_carlo"
    if kind is None:
        return position.trade.usual_method
    if position.method or model in ("local_vol", "slv"):
        return "pde"
    if kind == AMERICAN:
        return "small_pde"
    return "columns" if model in (None, "black") else "formula"


def _group(entries: list[_Entry]) -> PricingGroup:
    first = entries[0].position
    expiries = (getattr(entry.position.trade, "expiry", None) for entry in entries)
    return PricingGroup(
        account=first.account,
        model=first.model,
        method=first.method,
        paths=first.paths,
        assets=first.assets,
        correlation=first.correlation,
        listed=list(_listed([entry for entry in entries if entry.kind is not None])),
        trades={entry.row: entry.position.dated_trade for entry in entries if entry.kind is None},
        positions={entry.row: entry.position for entry in entries if entry.position.has_details},
        cost=_COST_OF_A_GROUP + sum(entry.cost for entry in entries),
        expiry_days=frozenset(expiry for expiry in expiries if type(expiry) is date),
    )


def _listed(entries: list[_Entry]) -> Iterator[ListedOptions]:
    by_expiry: dict[str, list[_Entry]] = defaultdict(list)
    for entry in entries:
        by_expiry[entry.expiry].append(entry)
    for same_expiry in by_expiry.values():
        options: list[Any] = [entry.position.trade for entry in same_expiry]
        yield ListedOptions(
            when=options[0].expiry,
            rows=np.array([entry.row for entry in same_expiry], np.int64),
            kinds=np.array([entry.kind for entry in same_expiry], np.int64),
            signs=np.array([SIGNS[option.right] for option in options]),
            strikes=np.array([option.strike for option in options], float),
            notionals=np.array([option.notional for option in options], float),
        )
