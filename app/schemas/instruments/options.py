"""The base schema of instruments, and the schemas of those that pay a function of one price."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, NotRequired, Self, get_args

from pydantic import Discriminator, Field, GetCoreSchemaHandler, GetPydanticSchema, Tag, field_validator, with_config
from pydantic_core import core_schema
from typing_extensions import TypedDict

from app.schemas.common import (
    FIRST_TRY,
    Amount,
    ConventionIn,
    DeltaIn,
    Input,
    Price,
    Rate,
    Right,
    Strike,
    Time,
    a_decimal,
    between,
)
from app.schemas.instruments.schedules import Schedule
from engine import limits
from engine.black.rows import ODD_VOL
from engine.dates.frequencies import Frequency
from engine.instruments.base import Contract, Quanto
from engine.instruments.expression import Expression
from engine.market import Market
from engine.trades.options import STRIP_KINDS, DigitalTrade, EuropeanTrade, ForwardTrade, VanillaTrade
from engine.trades.strikes import ByDelta
from engine.trades.trade import Trade


@with_config(Input.model_config)
class DeltaStrike(TypedDict):  # a book has thousands, and a model would cost each half a microsecond more
    """A strike given as a delta."""

    delta: Annotated[
        DeltaIn, Field(description="Puts negative, calls positive. A positive delta on a put is that call's strike.")
    ]
    convention: NotRequired[Annotated[ConventionIn | None, Field(default=None, description="Default: the snapshot's.")]]


_FORMS = {float: "<number>", int: "<number>", str: "<text>", list: "<list>", dict: "<object>"}


def _form(value: object) -> str:
    """Which member of a union a value is meant as, so that it gets one error and not one for each."""
    return _FORMS.get(type(value)) or ("<object>" if isinstance(value, Input) else "<number>")


def by_form(forms: str, word: str | None = None, frequencies: bool = False) -> Discriminator:
    """A discriminator that picks a union's member by the value's JSON type.

    If the only texts allowed are one `word` or the `frequencies`, any other text gets an error that lists all the
    `forms`.
    """

    def form(value: object) -> str | None:
        if not (isinstance(value, str) and (word or frequencies)):
            return _form(value)
        if frequencies and value in get_args(Frequency):
            return "<frequency>"
        return "<text>" if value == word else None

    return Discriminator(form, custom_error_type="form", custom_error_message=f"give {forms}")


def _tried_first(by_its_form: Any, handler: GetCoreSchemaHandler) -> core_schema.CoreSchema:
    """Try the number and object forms before the discriminator, which costs a Python call for each row of a book."""
    schema: Any = handler(by_its_form)
    tries = [(schema["choices"][form], FIRST_TRY) for form in ("<number>", "<object>")]
    return core_schema.union_schema([*tries, (schema, "<form>")], mode="left_to_right")


StrikeIn = Annotated[
    Annotated[Strike, Tag("<number>")]
    | Annotated[Literal["atm"], Tag("<text>")]
    | Annotated[DeltaStrike, Tag("<object>")],
    by_form('a number, "atm", or {"delta": 0.25}', "atm"),
    GetPydanticSchema(_tried_first, lambda schema, handler: handler(schema["choices"][-1][0])),
]


class InstrumentBase(Input):
    """The schema of an instrument. Its fields are those of its `trade_class`, which holds the finance."""

    trade_class: ClassVar[type[Trade]]
    notional: Amount = 1.0

    @property
    def strip_kind(self) -> int | None:
        """The `strip_kind` of this instrument's trade, so that a large request need not build the trade."""
        return None

    def to_trade(self) -> Trade:
        """The engine's trade with these terms, not yet resolved on any market."""
        return self.trade_class(**self._trade_terms())

    def to_engine(self, market: Market) -> Contract:
        """The contract that remains of the instrument on the market's day."""
        return self.to_trade().resolve(market)

    def with_terms(self, terms: Mapping[str, Any]) -> Self:
        """A copy with the terms that booking its trade has resolved."""
        return self.model_copy(update=terms)

    def _trade_terms(self) -> dict[str, Any]:
        terms = vars(self).copy()
        del terms["type"]
        if isinstance(strike := terms.get("strike"), dict):
            terms["strike"] = ByDelta(strike["delta"], strike["convention"] and strike["convention"].dated)
        if quanto := terms.get("quanto"):
            terms["quanto"] = quanto.to_engine()
        return terms


class ExpiringIn(InstrumentBase):
    """An instrument that has an expiry."""

    expiry: Time


class QuantoIn(Input):
    """Quanto terms: the payoff's number is paid in a third currency, and the price is in that currency."""

    rate: Annotated[Rate, a_decimal(2.0)]
    """The payment currency's interest rate, continuously compounded."""
    vol: Annotated[float, Field(ge=0), a_decimal(ODD_VOL)]
    correlation: Annotated[float, Field(ge=-1, le=1)]
    """The exchange rate's correlation with the asset.

    The exchange rate, here and for `vol`, is the price of one domestic unit in the payment currency.
    """

    def to_engine(self) -> Quanto:
        """The engine's quanto terms."""
        return Quanto(self.rate, self.vol, self.correlation)


class QuantoTerms(ExpiringIn):
    """An instrument that may be a quanto."""

    quanto: QuantoIn | None = None


class OptionBase(QuantoTerms):
    """An instrument that is a call or a put with a strike."""

    right: Right
    strike: StrikeIn


class VanillaIn(OptionBase):
    """A European, American or Bermudan call or put."""

    trade_class = VanillaTrade
    type: Literal["vanilla"]
    exercise: Literal["european", "american", "bermudan"] = "european"
    exercise_dates: Schedule | None = None
    """A Bermudan's exercise dates. It can always be exercised at expiry, and past dates are left out."""
    settlement: Literal["cash", "physical"] = "cash"
    """If `physical`, an option that is exercised, or expires in the money, becomes the asset and pays its strike."""

    @property
    def strip_kind(self) -> int | None:
        return None if self.exercise_dates or self.quanto else STRIP_KINDS.get(self.exercise)


class DigitalIn(OptionBase):
    """A cash-or-nothing or asset-or-nothing digital option."""

    trade_class = DigitalTrade
    type: Literal["digital"]
    pays: Literal["cash", "asset"] = "cash"

    @property
    def strip_kind(self) -> int | None:
        return None if self.quanto else STRIP_KINDS[self.pays]


class EuropeanIn(ExpiringIn):
    """A European payoff, written as an expression in the price at expiry."""

    trade_class = EuropeanTrade
    type: Literal["european"]
    payoff: str = Field(examples=["max(S - 1.5, 0)^2"])
    """An expression in S with + - * / ^, comparisons, max, min, abs, exp, log, sqrt and if."""
    breakpoints: Annotated[list[Price], between(0, limits.BREAKPOINTS)] = []
    """Further prices at which to cut the integral. Kinks and jumps are found without them."""

    @field_validator("payoff")
    @classmethod
    def _parses(cls, text: str) -> str:
        Expression.parse(text)
        return text


class ForwardIn(ExpiringIn):
    """Pays the price at expiry less the strike."""

    trade_class = ForwardTrade
    type: Literal["forward"]
    strike: StrikeIn
