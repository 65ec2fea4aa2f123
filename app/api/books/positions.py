"""The request schemas of a book and its positions."""

from typing import Annotated, Self

from pydantic import Field, Tag, model_validator

from app.api.books import limits
from app.schemas.common import Input, Name, between, example
from app.schemas.instruments.catalogue import InstrumentIn
from app.schemas.instruments.options import by_form
from app.schemas.instruments.scripts import Scripted
from app.schemas.methods import MethodIn
from app.schemas.models import ModelIn
from engine import limits as engine_limits
from engine.errors import EngineError, Invalid, Unsupported
from engine.instruments.correlation import Correlation
from engine.portfolio.groups import Account
from engine.portfolio.portfolio import Position
from engine.trades.trade import Trade, UnreadableTrade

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


class PositionIn(Input):
    """One position: an instrument on an underlying, and how to price it."""

    id: PositionId | None = None
    """The position's id, unique in the book. Default: its index, from 0, as text."""
    underlying: Name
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

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.currency and not getattr(self.instrument, "quanto", None):
            raise Invalid("is for a quanto; any other position is in its underlying's currency", "currency")
        if self.paths and self.method:
            raise Invalid("a method does not simulate; give one or the other", "paths")
        if self.paths and getattr(self.instrument, "exercise", "european") != "european":
            raise Unsupported("early exercise is not simulated", "paths")
        if self.paths and self.instrument.type == "forward":
            raise Invalid("a forward is priced exactly; leave this out", "paths")
        if (self.assets is None) != (self.correlation is None):
            raise Invalid("is needed with assets, and only then", "correlation")
        if self.assets:
            self._check_assets(list(self.assets.values()))
        return self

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
        return Account.of(self.underlying, self.currency, quanto and quanto.to_engine())

    def to_engine(self) -> Position:
        """The engine's position. Invalid terms, which an earlier release may have stored, become its error."""
        trade: Trade
        try:
            trade = self.instrument.to_trade()
        except EngineError as error:
            trade = UnreadableTrade(error=error)
        return Position(
            self.underlying,
            trade,
            model=self.model.to_engine() if self.model else None,
            method=self.method.to_engine() if self.method else None,
            paths=self.paths,
            currency=self.currency,
            assets=self.assets or {},
            correlation=self.correlation or 0.0,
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
