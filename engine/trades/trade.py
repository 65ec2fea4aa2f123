"""`Trade`: an instrument as it was agreed, in dates. Resolving it on a market gives what is left of it that day."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, ClassVar, Literal, Self

from engine.dates.timeline import Expiry, When
from engine.errors import EngineError, Unsupported, at
from engine.instruments.base import Contract
from engine.market import Market
from engine.quotes.corporate_actions import shares_since
from engine.trades.official_prices import with_close_warnings
from engine.trades.schedules import resolve_date
from engine.trades.settlement import after_expiry

Right = Literal["call", "put"]
SIGNS = {"call": 1.0, "put": -1.0}
UsualMethod = Literal["formula", "pde", "monte_carlo"]


@dataclass(frozen=True, kw_only=True)
class Trade(ABC):
    """The terms of an instrument. They have the names and the meanings that the HTTP API gives them.

    A time is a `date`, a `datetime`, a `Tenor` or years. Only dates and datetimes stay put as the market's day moves.
    """

    notional: float = 1.0
    dealt: date | None = None
    """When the trade was done. Its terms are in the shares of that day, and it is paid no earlier dividend."""
    usual_method: ClassVar[UsualMethod] = "monte_carlo"
    """The method that usually prices the trade on a smile. It serves only to estimate the cost of valuing it."""
    price_terms: ClassVar[tuple[str, ...]] = ()
    """The terms that are prices of one share, which a split divides."""

    def resolve(self, market: Market) -> Contract:
        """What is left of the trade on the market's day. Its `past` has what has fixed and what has been paid."""
        contract = self.in_todays_shares(market).remaining(market)
        if contract.past and contract.past.fixed:
            return with_close_warnings(contract, self.fixing_moments(), market)
        return contract

    @abstractmethod
    def remaining(self, market: Market) -> Contract:
        """What is left of a trade whose terms are already in the market's shares."""

    def resolve_on(self, markets: Mapping[str, Market]) -> Contract:
        """Resolve the trade on several assets. `markets` are keyed by the names that the trade gives the assets."""
        raise Unsupported("with assets, an instrument must name them: give a script or an autocallable", "type")

    def moments(self) -> Iterator[date]:
        """Every date and timestamp in the instrument's terms."""
        for name, value in vars(self).items():
            if name != "dealt":
                items = value if isinstance(value, list | tuple) else [value]
                yield from (item for item in items if isinstance(item, date))

    def fixing_moments(self) -> Iterator[date]:
        """Those of `moments` at which the instrument may read one price."""
        return self.moments()

    def split_ratio(self, market: Market) -> float:
        """How many shares one share has become since the deal or the first date in the terms, whichever is earlier."""
        if not market.history.splits:
            return 1.0
        moments = [*self.moments(), self.dealt] if self.dealt else self.moments()
        first_day = min(map(market.carry.timeline.day, moments), default=date.max)
        return shares_since(first_day, market.history.splits)

    def in_todays_shares(self, market: Market) -> Self:
        """The trade with its strikes, barriers and size adjusted for the splits that it has been through."""
        ratio = self.split_ratio(market)
        return self if ratio == 1 else self.after_split(ratio)

    def after_split(self, ratio: float) -> Self:
        """The trade that is worth the same once each share has become `ratio` shares."""
        given = {name: getattr(self, name) for name in self.price_terms}
        terms: dict[str, Any] = {name: price / ratio for name, price in given.items() if type(price) in (float, int)}
        return replace(self, notional=self.notional * (ratio if self.is_sized_in_shares else 1.0), **terms)

    @property
    def is_sized_in_shares(self) -> bool:
        """Whether the notional counts shares, so that a split multiplies it. Otherwise it counts cash."""
        return True

    @property
    def strip_kind(self) -> int | None:
        """The trade's kind in a `Strip`, or None if a strip's columns cannot hold all of its terms."""
        return None

    def runs_from_today(self, market: Callable[[], Market]) -> bool:
        """Whether the terms of a trade with no `start` count from today, so that booking it has to record the day.

        `market` fetches the market, for the few trades that need it to tell.
        """
        return False


def resolve_expiry(expiry: When, market: Market) -> Expiry:
    """A trade's expiry on the market's timeline. It may have passed only if the market has a history."""
    try:
        return market.expiry(expiry) if market.history.is_empty else resolve_date(expiry, market)
    except EngineError as error:
        error.loc = ("expiry",)
        raise


@dataclass(frozen=True, kw_only=True)
class ExpiringTrade(Trade):
    """A trade with one expiry, after which it is settled from the history."""

    expiry: When

    def remaining(self, market: Market) -> Contract:
        contract = self.contract(market, resolve_expiry(self.expiry, market))
        if contract.expiry.time >= 0:
            return contract
        with at("expiry"):
            return self.expired(contract, market)

    @abstractmethod
    def contract(self, market: Market, expiry: Expiry) -> Contract:
        """The contract, with what the history has done to it before its expiry. That expiry may have passed."""

    def expired(self, contract: Contract, market: Market) -> Contract:
        """What is left of the contract once its expiry has passed. By default it is settled in cash."""
        return after_expiry(contract, market.history)


@dataclass(frozen=True, kw_only=True)
class UnreadableTrade(Trade):
    """A placeholder in a portfolio for invalid terms, so that only their own position goes unpriced."""

    error: EngineError

    def remaining(self, market: Market) -> Contract:
        raise self.error.reworded(self.error.detail, *self.error.loc)

    def resolve_on(self, markets: Mapping[str, Market]) -> Contract:
        return self.resolve(next(iter(markets.values())))
