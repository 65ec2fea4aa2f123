"""`Trade`: an instrument as it was agreed, in dates. Resolving it on a market gives what is left of it that day."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, Literal

from engine.dates.timeline import Expiry, When
from engine.errors import EngineError, Unsupported, at
from engine.instruments.base import Contract
from engine.market import Market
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
    usual_method: ClassVar[UsualMethod] = "monte_carlo"
    """The method that usually prices the trade on a smile. It serves only to estimate the cost of valuing it."""

    @abstractmethod
    def resolve(self, market: Market) -> Contract:
        """What is left of the trade on the market's day. Its `past` has what has fixed and what has been paid."""

    def resolve_on(self, markets: Mapping[str, Market]) -> Contract:
        """Resolve the trade on several assets. `markets` are keyed by the names that the trade gives the assets."""
        raise Unsupported("with assets, an instrument must name them: give a script or an autocallable", "type")

    @property
    def strip_kind(self) -> int | None:
        """The trade's kind in a `Strip`, or None if a strip's columns cannot hold all of its terms."""
        return None

    def runs_from_today(self, market: Callable[[], Market]) -> bool:
        """Whether the terms of a trade with no `start` count from today, so that booking it has to record the day.

        `market` fetches the market, for the few trades that need it to tell.
        """
        return False


@dataclass(frozen=True, kw_only=True)
class ExpiringTrade(Trade):
    """A trade with one expiry, after which it is settled from the history."""

    expiry: When

    def resolve(self, market: Market) -> Contract:
        try:
            expiry = market.expiry(self.expiry) if market.history.is_empty else resolve_date(self.expiry, market)
        except EngineError as error:
            error.loc = ("expiry",)
            raise
        contract = self.contract(market, expiry)
        if contract.expiry.time >= 0:
            return contract
        with at("expiry"):
            return after_expiry(contract, market.history)

    @abstractmethod
    def contract(self, market: Market, expiry: Expiry) -> Contract:
        """The contract, with what the history has done to it before its expiry. That expiry may have passed."""


@dataclass(frozen=True, kw_only=True)
class UnreadableTrade(Trade):
    """A placeholder in a portfolio for invalid terms, so that only their own position goes unpriced."""

    error: EngineError

    def resolve(self, market: Market) -> Contract:
        raise self.error.reworded(self.error.detail, *self.error.loc)

    def resolve_on(self, markets: Mapping[str, Market]) -> Contract:
        return self.resolve(next(iter(markets.values())))
