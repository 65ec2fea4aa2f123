"""Instruments, and their translation to contracts on a market."""

from abc import abstractmethod
from typing import Annotated, Any, Literal, NotRequired, get_args

from pydantic import Discriminator, Field, GetCoreSchemaHandler, GetPydanticSchema, Tag, field_validator, with_config
from pydantic_core import core_schema
from typing_extensions import TypedDict

from app.schemas.common import (
    FIRST_TRY,
    SIGNS,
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
from engine.dates.timeline import Expiry
from engine.errors import EngineError, Invalid, at
from engine.instruments import terminal
from engine.instruments.base import Contract, Quanto
from engine.instruments.expression import Expression
from engine.instruments.strip import AMERICAN, ASSET_DIGITAL, CASH_DIGITAL, VANILLA
from engine.market import Market
from engine.trades.schedules import resolve_date, resolve_dates
from engine.trades.settlement import after_expiry


@with_config(Input.model_config)
class DeltaStrike(TypedDict):  # a book has thousands, and a model would cost each half a microsecond more
    delta: Annotated[
        DeltaIn, Field(description="Puts negative, calls positive. A positive delta on a put is that call's strike.")
    ]
    convention: NotRequired[Annotated[ConventionIn | None, Field(default=None, description="Default: the snapshot's.")]]


_KINDS = {"european": VANILLA, "american": AMERICAN}  # by exercise
_FORMS = {float: "<number>", int: "<number>", str: "<text>", list: "<list>", dict: "<object>"}


def _form(value: object) -> str:
    """Which member of a union a value is meant as, so that it gets one error and not one for each."""
    return _FORMS.get(type(value)) or ("<object>" if isinstance(value, Input) else "<number>")


def by_form(forms: str, word: str | None = None, frequencies: bool = False) -> Discriminator:
    """If the only texts taken are one `word` or the `frequencies`, any other is told of all the forms."""

    def form(value: object) -> str | None:
        if not (isinstance(value, str) and (word or frequencies)):
            return _form(value)
        if frequencies and value in get_args(Frequency):
            return "<frequency>"
        return "<text>" if value == word else None

    return Discriminator(form, custom_error_type="form", custom_error_message=f"give {forms}")


def _tried_first(by_its_form: Any, handler: GetCoreSchemaHandler) -> core_schema.CoreSchema:
    """Telling the form is a call to Python for each row of a book, so it is left until no form has fitted."""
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


def resolve_strike(strike: StrikeIn, market: Market, expiry: Expiry) -> float:
    if isinstance(strike, float):
        return strike
    with at("strike"):
        if expiry.time < 0:
            raise Invalid("the contract has expired, so give the number that it was struck at")
        if isinstance(strike, str):
            return market.strike("atm", expiry)
        given = strike["convention"]
        return market.strike(strike["delta"], expiry, given.to_engine(market.carry.timeline) if given else None)


class InstrumentBase(Input):
    expiry: Time
    notional: Amount = 1.0

    @property
    def strip_kind(self) -> int | None:
        """Its kind in a strip, if a strip's columns can hold all of its terms."""
        return None

    def to_engine(self, market: Market) -> Contract:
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
    def contract(self, market: Market, expiry: Expiry) -> Contract: ...


class QuantoIn(Input):
    """The payoff's number is paid in a third currency, and the price is in that currency."""

    rate: Annotated[Rate, a_decimal(2.0)]
    """The payment currency's, continuous."""
    vol: Annotated[float, Field(ge=0), a_decimal(ODD_VOL)]
    correlation: Annotated[float, Field(ge=-1, le=1)]
    """With the asset. This and `vol` are of the price of one domestic unit in the payment currency."""


class QuantoTerms(InstrumentBase):
    quanto: QuantoIn | None = None

    @property
    def paid_in(self) -> Quanto | None:
        return Quanto(**dict(self.quanto)) if self.quanto else None


class OptionBase(QuantoTerms):
    right: Right
    strike: StrikeIn

    def terms(self, market: Market, expiry: Expiry) -> dict[str, Any]:
        strike = resolve_strike(self.strike, market, expiry)
        return {
            "expiry": expiry,
            "notional": self.notional,
            "quanto": self.paid_in,
            "sign": SIGNS[self.right],
            "strike": strike,
        }


class VanillaIn(OptionBase):
    type: Literal["vanilla"]
    exercise: Literal["european", "american", "bermudan"] = "european"
    exercise_dates: Schedule | None = None
    """For a Bermudan. It can always be exercised at expiry, and dates that have passed are left out."""

    @property
    def strip_kind(self) -> int | None:
        terms = self.__dict__  # quicker than a model's attributes, and this is asked of each row
        return None if terms["exercise_dates"] or terms["quanto"] else _KINDS.get(terms["exercise"])

    def contract(self, market: Market, expiry: Expiry) -> Contract:
        if (self.exercise == "bermudan") != bool(self.exercise_dates):
            raise Invalid('are needed for exercise "bermudan", and for no other', "exercise_dates")
        with at("exercise_dates"):
            dates = self.exercise_dates and resolve_dates(self.exercise_dates, market, expiry)
        to_come = tuple(min(each.time, expiry.time) for each in dates if each.time >= 0) if dates else None
        return terminal.Vanilla(
            **self.terms(market, expiry), american=self.exercise != "european", exercise_dates=to_come
        )


class DigitalIn(OptionBase):
    type: Literal["digital"]
    pays: Literal["cash", "asset"] = "cash"

    @property
    def strip_kind(self) -> int | None:
        if self.quanto:
            return None
        return ASSET_DIGITAL if self.pays == "asset" else CASH_DIGITAL

    def contract(self, market: Market, expiry: Expiry) -> Contract:
        return terminal.Digital(**self.terms(market, expiry), pays_asset=self.pays == "asset")


class EuropeanIn(InstrumentBase):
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

    def contract(self, market: Market, expiry: Expiry) -> Contract:
        payoff, breakpoints = Expression.parse(self.payoff), tuple(self.breakpoints)
        return terminal.European(expiry=expiry, notional=self.notional, payoff=payoff, breakpoints=breakpoints)


class ForwardIn(InstrumentBase):
    """Pays the price at expiry less the strike."""

    type: Literal["forward"]
    strike: StrikeIn

    def contract(self, market: Market, expiry: Expiry) -> Contract:
        return terminal.Outright(
            expiry=expiry, notional=self.notional, strike=resolve_strike(self.strike, market, expiry)
        )
