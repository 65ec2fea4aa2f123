"""`Position`: one line of a portfolio, with the deal that made it and the account that it is totalled in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import NamedTuple

from engine.curves.carry import Carry
from engine.curves.curve import Curve
from engine.dates.timeline import Timeline
from engine.instruments.base import Quanto
from engine.market import Market
from engine.models.model import Model
from engine.pricing.methods import Method
from engine.trades.delta_one import FutureTrade
from engine.trades.exercise import Exercise
from engine.trades.trade import Trade

CASH = ""
"""The underlying of cash that belongs to none. Its market is `cash_market`."""


def cash_market(as_of: date) -> Market:
    """The market of `CASH`. It has only a time, which says what has been dealt."""
    return Market(Carry(1.0, Timeline(as_of), Curve.flat(0.0), Curve.flat(0.0)))


class Account(NamedTuple):
    """The key of a total: amounts may be added up only on one underlying and in one currency."""

    underlying: str
    currency: str | None = None
    """The currency of the amounts. None means the underlying's own."""

    @classmethod
    def of(cls, underlying: str, currency: str | None, quanto: Quanto | None) -> "Account":
        """A position's account. A quanto that names no currency is netted only with those of the same terms."""
        if quanto is None or currency:
            return cls(underlying, currency)
        return cls(underlying, f"quanto({quanto.rate!r}, {quanto.vol!r}, {quanto.correlation!r})")

    @property
    def name(self) -> str:
        """The account's label: the underlying, followed by the currency if there is one."""
        label = self.underlying or "cash"
        return label if self.currency is None else f"{label} in {self.currency}"

    def of_asset(self, underlying: str) -> "Account":
        """The account for greeks with respect to another asset. They are still in this account's currency."""
        return Account(underlying, f"the currency of {self.underlying}")


class Deal(NamedTuple):
    """When a position was bought or sold, and at what price."""

    time: date | None
    """None if it is not known. The position has then always been held."""
    price: float
    """The price of a unit notional."""
    fees: float = 0.0
    """The fees of the whole deal. A rebate is negative."""


@dataclass(frozen=True)
class Position:
    """A trade on an underlying, and how to price it."""

    underlying: str
    trade: Trade
    model: Model | None = None
    """The pricing model. By default the market's surface, and its local vol for path-dependent trades."""
    method: Method | None = None
    paths: int | None = None
    """A number of Monte Carlo paths. If given, the trade is simulated, whatever else could price it."""
    currency: str | None = None
    """The currency of a quanto or of cash. Quantos are netted if it is the same or, without it, if `quanto` is."""
    assets: Mapping[str, str] = field(default_factory=dict)
    """The underlying that each asset name of a multi-asset trade stands for. The first is `underlying`."""
    correlation: float | Sequence[Sequence[float]] = 0.0
    deal: Deal | None = None
    """With a deal, the position has a cost and a P&L, and is not held before the deal's time."""
    tags: Mapping[str, str] = field(default_factory=dict)
    exercises: Sequence[Exercise] = ()
    """The early exercises or assignments of a vanilla, in order of time."""

    @property
    def account(self) -> Account:
        """The total that the position counts in."""
        return Account.of(self.underlying, self.currency, getattr(self.trade, "quanto", None))

    @cached_property
    def dated_trade(self) -> Trade:
        """The trade, with the time of the deal. Without that, its first exercise shows that it was held by then."""
        if self.deal and self.deal.time:
            return replace(self.trade, dealt=self.deal.time)
        if self.exercises and not self.trade.dealt:
            return replace(self.trade, dealt=self.exercises[0].time)
        return self.trade

    @property
    def cost(self) -> float | None:
        """What the deal cost, fees included. A future costs only its fees. None with no deal."""
        if self.deal is None:
            return None
        premium = 0.0 if isinstance(self.trade, FutureTrade) else self.trade.notional * self.deal.price
        return premium + self.deal.fees

    @property
    def has_details(self) -> bool:
        """Whether there is more to the position than a pricing group's columns hold, such as a deal or tags."""
        return bool(self.deal or self.tags or self.exercises or self.trade.dealt or self.is_physical)

    @property
    def is_physical(self) -> bool:
        """Whether exercise delivers the asset."""
        return getattr(self.trade, "settlement", None) == "physical"
