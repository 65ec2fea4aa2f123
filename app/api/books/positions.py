"""The request schemas of a book and its positions."""

from dataclasses import replace
from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, Tag, model_validator

from app.api.books import limits
from app.schemas.common import Amount, Currency, Input, Moment, Name, between, example
from app.schemas.instruments.catalogue import InstrumentIn
from app.schemas.instruments.delta_one import CashIn, FutureIn
from app.schemas.instruments.options import by_form
from app.schemas.instruments.scripts import Scripted
from app.schemas.methods import MethodIn
from app.schemas.models import ModelIn
from engine import limits as engine_limits
from engine.dates.timeline import time_order
from engine.errors import EngineError, Invalid, Unsupported
from engine.instruments.correlation import Correlation
from engine.portfolio.position import CASH, Account, Deal, Position
from engine.trades.delta_one import CashTrade
from engine.trades.exercise import Exercise
from engine.trades.trade import Trade, UnreadableTrade

_MODEL_FREE = ("asset", "future", "cash")
_AT_MOST_A_BOOK = between(0, limits.POSITIONS)
_ASSETS = between(2, engine_limits.JOINT_ASSETS)
_Pair = Annotated[float, Field(ge=-1, le=1)]
_Correlation = Annotated[
    Annotated[_Pair, Tag("<number>")] | Annotated[list[Annotated[list[_Pair], _ASSETS]], _ASSETS, Tag("<list>")],
    by_form("one number for every pair, or a matrix"),
]
PositionId = Annotated[
    Annotated[Name, Tag("<text>")] | Annotated[int, Field(ge=0, le=2**53), Tag("<number>")],
    by_form("a text or a whole number"),
]


class TradeIn(Input):
    """The deal that opened a position."""

    time: Moment | None = None
    """When it was dealt; a date means the start of that day. The position is not held before then, if it is given."""
    price: Amount | None = None
    """The price of a notional of 1. Only a future that has a `strike` may leave it out, since the two are the same."""
    fees: Amount = 0.0
    """The fees of the whole deal. A rebate is negative."""


class ExerciseIn(Input):
    """An early exercise or an assignment of a vanilla."""

    time: Moment
    notional: Amount | None = None
    """How much was exercised, in the shares of that day. Its sign is ignored. Default: all that is left."""
    id: Name | None = None
    """Tells apart two exercises of the same size at the same time. Otherwise the second is taken as a retry."""


class PositionIn(Input):
    """One position: an instrument on an underlying, and how to price it."""

    id: PositionId | None = None
    """The position's id, unique in the book. Default: its index from 0, or for a trade the next free one, as text."""
    underlying: Name | None = None
    """Required, unless the instrument is cash."""
    instrument: InstrumentIn
    model: ModelIn | None = None
    method: MethodIn | None = None
    paths: Annotated[int, Field(ge=2, le=limits.PATHS)] | None = None
    """Price by Monte Carlo on this many paths. Default: 20,000, and only if no other method prices it."""
    currency: Name | None = None
    """A quanto's payment currency. Quantos are netted if this is the same, or without it if their `quanto` is."""
    assets: Annotated[dict[Name, Name], Field(min_length=2, max_length=engine_limits.JOINT_ASSETS)] | None = None
    """The underlying of each asset name in a multi-asset script or autocallable. The first is `underlying`."""
    correlation: _Correlation | None = None
    """The correlation between `assets`: one number for every pair, or a matrix in their order."""
    trade: TradeIn | None = None
    """The deal. With it, the position has a cost and a P&L."""
    tags: Annotated[dict[Name, Name], Field(max_length=limits.TAGS)] | None = None
    """Labels such as a strategy or an account, by which results can be grouped."""
    exercises: Annotated[list[ExerciseIn], between(1, limits.EXERCISES)] | None = None
    """The exercises so far. The `events` of the trades route add to these."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.underlying is None and self.instrument.type != "cash":
            raise Invalid("is required, unless the instrument is cash", "underlying")
        if self.currency and not getattr(self.instrument, "quanto", None):
            raise Invalid("is for a quanto; any other position is in its underlying's currency", "currency")
        if self.paths and self.method:
            raise Invalid("a method does not simulate; give one or the other", "paths")
        if self.paths and getattr(self.instrument, "exercise", "european") != "european":
            raise Unsupported("early exercise is not simulated", "paths")
        if self.paths and self.instrument.type in ("forward", *_MODEL_FREE):
            raise Invalid(f"the type {self.instrument.type} is priced exactly; leave this out", "paths")
        if (self.model or self.method) and self.instrument.type in _MODEL_FREE:
            raise Invalid(f"has no effect on the type {self.instrument.type}", "model" if self.model else "method")
        if self.trade:
            self._check_trade(self.trade)
        if (self.assets is None) != (self.correlation is None):
            raise Invalid("is needed with assets, and only then", "correlation")
        if self.assets:
            self._check_assets(list(self.assets.values()))
        return self

    def _check_trade(self, trade: TradeIn) -> None:
        entry = self.instrument.strike if isinstance(self.instrument, FutureIn) else None
        if trade.price is None and entry is None:
            raise Invalid("is required", "trade", "price")
        if None not in (trade.price, entry) and trade.price != entry:
            raise Invalid(f"a future's price is its strike, {entry:g}; give one, or the same in both", "trade", "price")

    def _check_assets(self, underlyings: list[str]) -> None:
        if not isinstance(self.instrument, Scripted):
            raise Unsupported("only a script or an autocallable can be on several", "assets")
        if underlyings[0] != self.underlying or len(set(underlyings)) < len(underlyings):
            raise Invalid("must be of different underlyings, of which the first is the position's", "assets")
        if self.model or self.method:
            raise Unsupported("each asset follows its own local vol; leave out model and method", "assets")
        Correlation.of(self.correlation or 0.0, len(underlyings))

    @property
    def account(self) -> Account:
        """The account, by underlying and payment currency, in which this position is netted."""
        quanto = getattr(self.instrument, "quanto", None)
        return Account.of(self.underlying or CASH, self._payment_currency, quanto and quanto.to_engine())

    @property
    def _payment_currency(self) -> str | None:
        return self.instrument.currency if isinstance(self.instrument, CashIn) else self.currency

    @property
    def dealt(self) -> date | None:
        """The time of the deal, if it is known."""
        return self.trade.time if self.trade else None

    def engine_exercises(self) -> list[Exercise]:
        """The engine's exercises, in order of time."""
        exercises = (Exercise(each.time, each.notional) for each in self.exercises or ())
        return sorted(exercises, key=lambda each: time_order(each.time))

    def to_engine(self) -> Position:
        """The engine's position. Invalid terms, which an earlier release may have stored, become its error."""
        trade: Trade
        try:
            trade = self.instrument.to_trade()
        except EngineError as error:
            trade = UnreadableTrade(error=error)
        if isinstance(trade, CashTrade):  # its account converts it, so it need not be in its market's currency
            trade = replace(trade, currency=None)
        return Position(
            self.underlying or CASH,
            trade,
            model=self.model.to_engine() if self.model else None,
            method=self.method.to_engine() if self.method else None,
            paths=self.paths,
            currency=self._payment_currency,
            assets=self.assets or {},
            correlation=self.correlation or 0.0,
            deal=Deal(self.trade.time, self.trade.price or 0.0, self.trade.fees) if self.trade else None,
            tags=self.tags or {},
            exercises=self.engine_exercises() if self.exercises else (),
        )


class BookIn(Input):
    """A named list of positions."""

    model_config = example(
        {
            "name": "example",
            "positions": [
                {
                    "id": "call",
                    "underlying": "FXDEMO",
                    "instrument": {"type": "vanilla", "right": "call", "strike": "atm", "expiry": "6M"},
                }
            ],
        }
    )
    name: Name
    positions: Annotated[list[PositionIn], between(1, limits.POSITIONS)]
    currency: Currency | None = None
    """The reporting currency. With it, results have one `total`."""


class ExerciseEventIn(ExerciseIn):
    """The early exercise or the assignment of one of the book's vanillas."""

    type: Literal["exercise"]
    position: PositionId


class TradesIn(Input):
    """Changes to a book. They take effect together, or not at all."""

    model_config = example(
        {
            "positions": [
                {
                    "id": "hedge",
                    "underlying": "FXDEMO",
                    "instrument": {"type": "asset", "notional": -0.5},
                    "trade": {"time": "2018-02-12", "price": 1.51},
                }
            ]
        }
    )
    positions: Annotated[list[PositionIn], _AT_MOST_A_BOOK] = Field([])
    """Positions to add. One that the book has already, with the same `id` and content, is not added again."""
    events: Annotated[list[ExerciseEventIn], _AT_MOST_A_BOOK] = Field([])
    cancel: Annotated[list[PositionId], _AT_MOST_A_BOOK] = Field([])
    """The ids of positions that were booked in error. To correct one, cancel it and add it in the same call."""

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not (self.positions or self.events or self.cancel):
            raise Invalid("give at least one of positions, events and cancel")
        return self
