"""A snapshot: the request, its id, and the market built from it."""

import hashlib
import json
from dataclasses import replace
from datetime import datetime
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from app.schemas.common import Currency, Input, Json, Moment, Name, Price, between
from app.schemas.market.curves import DiscountCurveIn, Forwards, YieldCurveIn, roll_warnings
from app.schemas.market.dates import DatesIn
from app.schemas.market.dividends import DividendIn, passed_dividends, resolve_dividends
from app.schemas.market.history import HistoryIn, SplitIn, resolve_splits
from app.schemas.market.quotes import ChainIn, FlatQuotes, QuotesIn, StrikeGrid
from engine import assembly, limits
from engine.black.rows import odd_rates
from engine.building import Built, SurfaceMethod
from engine.currencies import Pair
from engine.curves.carry import Carry
from engine.curves.curve import Curve
from engine.curves.dividends import DividendModel
from engine.errors import Invalid, Notice, at
from engine.market import Market
from engine.quotes.chain import LeftOut
from engine.quotes.history import NO_HISTORY
from engine.scenarios.past_dividends import with_gone_ex
from engine.scenarios.real_prints import with_print

Beta = Annotated[float, Field(ge=0, le=1)]


class SurfaceIn(Input):
    """How the vol surface is fitted to the quotes."""

    method: SurfaceMethod | None = None
    """Default: `spline` for delta quotes, `arbitrage_free` for strike grids and chains."""
    beta: Beta = 1.0
    """The fixed beta of the `sabr` method, which fits its other three parameters."""
    on_arbitrage: Literal["reject", "report"] = "reject"
    """What to do when a spline's quotes themselves contain arbitrage."""
    extrapolate: bool = False
    """Whether to answer past the last expiry and past the curves' reach."""


class SnapshotIn(Input):
    """One underlying's market data at one time: spot, curves, dividends, history and option quotes."""

    underlying: Name
    as_of: Moment
    spot: Price
    currency: Currency | None = None
    """The currency of the prices. Default: a pair's second currency, or for any other name a book's own."""
    dates: DatesIn = DatesIn()
    discount_curve: DiscountCurveIn | None = None
    """The domestic curve. Only a chain may leave it out, and then implies it."""
    asset_yield_curve: YieldCurveIn | None = None
    """The foreign rate or dividend yield. Default: zero; a chain implies it. With dividends, it is the borrow."""
    dividends: Annotated[list[DividendIn], between(0, limits.DIVIDENDS)] = []
    dividend_model: DividendModel = "affine"
    """`affine`: the cash to come is a floor under the price, and the rest has the vol. `spot`: the whole price has
    the vol and drops on each ex-date; for a flat vol and `black` only."""
    asset_type: Literal["spot", "future"] = "spot"
    """A future has no carry, unless its `asset_yield_curve` is of `forwards` or a chain implies them."""
    margined: bool = False
    """Whether premiums of options on a future are settled daily, as the future is, and so are not discounted."""
    history: HistoryIn | None = None
    """The prices that running trades have fixed on."""
    splits: Annotated[list[SplitIn], between(0, limits.SPLITS)] = []
    """Share splits. A trade that was dealt or started before an ex-date has its strikes, barriers and size adjusted."""
    quotes: QuotesIn | None = None
    surface: SurfaceIn = SurfaceIn()

    @property
    def default_method(self) -> SurfaceMethod:
        """The surface method for this kind of quotes, if the request names none."""
        return "arbitrage_free" if isinstance(self.quotes, StrikeGrid | ChainIn) else "spline"

    def document(self) -> Json:
        """The request as it was sent, as JSON, with times in their standard spelling."""
        return self.model_dump(mode="json", exclude_unset=True)

    def identify(self) -> str:
        """The snapshot's id: the SHA-256 of the canonical input. Ids are permanent, so this rule may never change."""
        document = self.model_dump(mode="json", exclude_defaults=True)
        if self.surface.method == self.default_method:
            del document["surface"]["method"]
        usual = self.dates.model_copy(update={"settlement_days": None}).to_engine(self.underlying, self.as_of)
        if self.dates.settlement_days == usual.settlement.lag:
            del document["dates"]["settlement_days"]
        if document.get("asset_yield_curve") == {"type": "flat", "rate": 0} and not isinstance(self.quotes, ChainIn):
            del document["asset_yield_curve"]
        return content_hash({name: value for name, value in document.items() if value != {}})

    def build(self) -> Built:
        """Build the curves and fit the surface. Returns the market with its fit, arbitrage and warnings."""
        self._require_consistent()
        carry, notices = self._carry()
        with at("history"):
            history = self.history.to_engine(carry.timeline) if self.history else NO_HISTORY
        with at("splits"):
            splits, coming_splits = resolve_splits(self.splits, carry.timeline)
        passed = passed_dividends(self.dividends, carry.timeline)
        history = with_gone_ex(history, passed, carry.timeline, self.spot).after_splits(splits)
        built = self._assembled(carry).with_warnings(notices + self._warnings(carry))
        if weights := self.dates.day_weights.to_engine():
            built = assembly.with_day_weights(built, weights).with_warnings(self._day_weight_warnings(carry))
        is_american = isinstance(self.quotes, ChainIn) and self.quotes.exercise == "american"
        market = replace(
            built.market,
            underlying=self.underlying,
            history=history,
            has_american_quotes=is_american,
            currency=self.currency,
            coming_splits=coming_splits,
        )
        return replace(built, market=_with_own_print(market) if history.prints else market)

    def _assembled(self, carry: Carry) -> Built:
        given, timeline = self.quotes, carry.timeline
        method = self.surface.method or self.default_method
        reject = self.surface.on_arbitrage == "reject"
        if given is None or isinstance(given, FlatQuotes):
            if method != self.default_method:
                raise Invalid("only a grid or a chain of quotes has a surface to fit", "surface", "method")
            return assembly.from_one_vol(carry, given.vol) if given else Built(Market(carry))
        if isinstance(given, ChainIn):
            with at("quotes"):
                chain = given.to_chain(timeline)
            yields = self.asset_yield_curve
            left_out = LeftOut(
                rates=self.discount_curve is None and not self.margined,
                yields=yields is None,
                forwards_given=isinstance(yields, Forwards),
            )
            return assembly.from_chain(carry, chain, left_out, method, reject, self.surface.beta)
        with at("quotes"):
            quotes = given.to_engine(carry)
            convention = None if isinstance(given, StrikeGrid) else given.convention.to_engine(timeline)
        return assembly.from_quotes(carry, quotes, method, convention, reject, self.surface.beta)

    def _require_consistent(self) -> None:
        is_future = self.asset_type == "future"
        if self.surface.beta != 1 and self.surface.method != "sabr":
            raise Invalid("is a setting of the method sabr only", "surface", "beta")
        if self.quotes is None and self.dates.day_weights.to_engine():
            raise Invalid("have no effect without quotes: a model runs in calendar time", "dates", "day_weights")
        if self.dates.weekend == [] and self.dates.day_weights.weekend != 1:
            raise Invalid("has no effect, as dates.weekend is empty", "dates", "day_weights", "weekend")
        if self.currency and (pair := Pair.named(self.underlying)) and pair.quote != self.currency:
            raise Invalid(f"the prices of {self.underlying} are in {pair.quote}", "currency")
        if self.margined and not is_future:
            raise Invalid("is for options on a future; set asset_type to future", "margined")
        if is_future and self.dividends:
            raise Invalid("a future pays no dividends", "dividends")
        if is_future and not isinstance(self.asset_yield_curve, Forwards | None):
            raise Invalid(
                "a future has no yield; leave this out, or give later futures as forwards", "asset_yield_curve"
            )
        if self.dividend_model == "spot" and not self.dividends:
            raise Invalid("has no effect without dividends", "dividend_model")
        if self.dividend_model == "spot" and not isinstance(self.quotes, FlatQuotes | None):
            raise Invalid("spot is for a flat vol; a grid or a chain needs affine", "dividend_model")

    def _carry(self) -> tuple[Carry, list[Notice]]:
        timeline = self.dates.to_engine(self.underlying, self.as_of)
        with at("as_of"):
            timeline.expiry(0.0)
        with at("discount_curve"):
            if self.discount_curve is None and not (self.margined or isinstance(self.quotes, ChainIn)):
                raise Invalid("is required, unless the quotes are a chain")
            rates = self.discount_curve.to_engine(timeline) if self.discount_curve else Curve.flat(0.0)
        given = self.asset_yield_curve
        is_future = self.asset_type == "future"
        rates = Curve.flat(0.0) if self.margined else rates
        with at("asset_yield_curve"):
            yields = given.to_engine(timeline) if given and not isinstance(given, Forwards) else Curve.flat(0.0)
        with at("dividends"):
            dividends, notices = resolve_dividends(self.dividends, self.dividend_model, timeline)
            carry = Carry(
                self.spot,
                timeline,
                discount_curve=rates,
                yield_curve=rates if is_future else yields,
                extrapolate=self.surface.extrapolate,
                dividends=dividends,
                is_future=is_future,
                is_margined=self.margined,
            )
            carry.require_a_forward()
        with at("asset_yield_curve"):
            return given.met_by(carry) if isinstance(given, Forwards) else carry, notices

    def _warnings(self, carry: Carry) -> list[Notice]:
        notices: list[Notice] = []
        for name, curve in (
            ("discount_curve", carry.discount_curve),
            ("asset_yield_curve", carry.yield_curve),
        ):
            if getattr(self, name) is not None:
                is_quoted = name == "discount_curve" or not carry.is_future
                if is_quoted:
                    notices += odd_rates(np.divide(curve.integrals, curve.times), name)
                notices += roll_warnings(getattr(self, name), carry.timeline, name)
        if isinstance(self.asset_yield_curve, Forwards):
            notices += self.asset_yield_curve.warnings(carry.timeline)
        if self.dates.expiry_time and not isinstance(self.as_of, datetime):
            detail = "as_of is a date, so time runs in whole days and only the zone of dates.expiry_time is used"
            notices.append(Notice("whole_days", detail))
        return notices

    def _day_weight_warnings(self, carry: Carry) -> list[Notice]:
        notices = []
        calendar = carry.timeline.settlement.holidays
        if self.dates.day_weights.holiday != 1 and not (calendar.names or calendar.extra):
            detail = "no day has the weight of a holiday, as the calendar has none; set dates.calendar"
            notices.append(Notice("no_holidays", detail))
        has_hours = any(isinstance(when, datetime) for when in getattr(self.quotes, "expiries", ()))
        if has_hours and isinstance(self.as_of, datetime) and not self.dates.expiry_time:
            detail = "each weighted day ends at the hour of as_of; set dates.expiry_time to end it as options expire"
            notices.append(Notice("no_cut", detail))
        return notices


def _with_own_print(market: Market) -> Market:
    """The market with its own spot after the prints that it was given."""
    history, as_of = market.history, market.carry.timeline.as_of
    prints = with_print(history.prints, market, history.prints[-1].time, as_of, market.spot)
    return replace(market, history=replace(history, prints=prints))


def content_hash(document: Json) -> str:
    """SHA-256 of compact ASCII JSON with sorted keys, whole numbers as integers and others as Python's repr."""
    return hashlib.sha256(json.dumps(_normalised(document), sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def _normalised(value: Any) -> Any:
    if type(value) is float:
        return int(value) if value.is_integer() else value
    if type(value) is list:
        return [item if type(item) is str else _normalised(item) for item in value]
    if type(value) is dict:
        return {name: _normalised(item) for name, item in value.items()}
    return value
