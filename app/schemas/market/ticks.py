"""A tick: the request, and the step that is stored for it.

A step says how a market differs from its parent, which is the last market before it to have been fitted. So a run of
ticks that change no quote is one step, whose id does not depend on the way there.
"""

import hashlib
from array import array
from dataclasses import replace
from datetime import date
from typing import Annotated, Any

import numpy as np
from pydantic import Field, StringConstraints

from app.schemas.common import Input, Json, Moment, Price, Reference, between, example
from app.schemas.market import snapshots
from app.schemas.market.curves import DiscountCurveIn, FlatCurve, Forwards, YieldCurveIn, roll_warnings
from app.schemas.market.history import PRINTS, HistoryIn, PrintIn
from app.schemas.market.quote_tables import QuoteTable, Years
from app.schemas.market.quotes import ChainIn, ChangedQuotesIn, QuotesIn
from engine import limits
from engine.black.rows import odd_rates
from engine.building import Built
from engine.curves.carry import Carry
from engine.curves.curve import Curve
from engine.dates.timeline import Timeline
from engine.errors import Invalid, Notice, at
from engine.market import Market
from engine.quotes.history import History
from engine.quotes.prints import Print, extremes
from engine.scenarios.ageing import joined, later_carry, with_curves
from engine.scenarios.move_since_fit import MoveSinceFit
from engine.scenarios.past_dividends import with_dividends_paid
from engine.scenarios.real_prints import is_a_real_print, prints_of, with_print
from engine.scenarios.share_splits import require_no_split_by
from engine.scenarios.shift import MarketShift
from engine.scenarios.shifted_market import (
    TickDynamic,
    default_dynamic,
    expires_on_dates,
    next_strike_spot,
    shifted_market,
)
from engine.scenarios.tick_report import reported
from engine.scenarios.tick_warnings import still_applies, tick_warnings

LONGEST_CHAIN = 16
"""The most steps with quotes that may build on one another.

The next has every quote, and builds on the first snapshot.
"""
_CHANGES = ("spot", "as_of", "discount_curve", "asset_yield_curve", "quotes", "history")


def _carry_at(parent: Market, as_of: date | None) -> Carry:
    return later_carry(parent.carry, as_of or parent.carry.timeline.as_of, expires_on_dates(parent))[0]


class GivenRates(Input):
    """A discount curve that a tick gave, and when it gave it."""

    curve: DiscountCurveIn
    as_of: Moment | None = None
    """When the curve was given. A flat curve is the same at any time."""

    def curve_at(self, parent: Market, as_of: date) -> Curve:
        """The discount curve, built at the time it was given and rolled forward to `as_of`."""
        then = _carry_at(parent, self.as_of or as_of)
        with at("discount_curve"):
            rates = self.curve.to_engine(then.timeline)
        return later_carry(replace(then, discount_curve=rates), as_of, expires_on_dates(parent))[0].discount_curve


class GivenYields(Input):
    """An asset yield curve that a tick gave, and when it gave it."""

    curve: YieldCurveIn
    as_of: Moment | None = None
    spot: Price | None = None
    """The spot that forwards were given with. `discount_curve` is any new discount curve that came with them."""
    discount_curve: GivenRates | None = None

    def curve_at(self, parent: Market, as_of: date) -> Curve | None:
        """The yield curve, or a future's basis, built at the time it was given and rolled forward to `as_of`."""
        then = _carry_at(parent, self.as_of or as_of)
        rates = self.discount_curve.curve_at(parent, then.timeline.as_of) if self.discount_curve else None
        then = replace(with_curves(then, rates, None), spot=self.spot or then.spot)
        with at("asset_yield_curve"):
            if isinstance(self.curve, Forwards):
                then = self.curve.met_by(then)
            elif then.is_future:
                raise Invalid("a future has no yield; give later futures as forwards")
            else:
                then = with_curves(then, None, self.curve.to_engine(then.timeline))
        now = later_carry(then, as_of, expires_on_dates(parent))[0]
        return now.basis if now.is_future else now.yield_curve


class Step(Input):
    """How a ticked market differs from its parent, the last fitted market. A field left out is the parent's."""

    spot: Price | None = None
    as_of: Moment | None = None
    strike_spot: Price | None = None
    """How far the spot has gone with each strike keeping its vol, if not all the way."""
    discount_curve: GivenRates | None = None
    asset_yield_curve: GivenYields | None = None
    history: HistoryIn | None = None
    prints: Annotated[list[PrintIn], PRINTS] | None = None
    """The real prints that the parent lacks. Default: `spot` at `as_of`, if there is an `as_of`."""
    quotes: QuotesIn | None = None
    """The changed rows of a chain or a strike grid, or all of any other kind."""
    replace_quotes: bool = False
    table: QuoteTable | None = None
    """Every quote, in place of `quotes`, at the end of a long run of steps with quotes."""
    labels: dict[Annotated[str, StringConstraints(max_length=64)], Years] = Field({}, max_length=limits.EXPIRIES)
    """The years to each expiry that was last quoted as a tenor or a number."""

    @property
    def refits(self) -> bool:
        """Whether the step has quotes, and so needs the surface fitted again."""
        return self.quotes is not None or self.table is not None

    def document(self) -> Json:
        """The step as JSON, without defaults."""
        if not isinstance(self.quotes, ChainIn):
            return self.model_dump(mode="json", exclude_defaults=True)
        rest = self.model_dump(mode="json", exclude_defaults=True, exclude={"quotes"})
        return rest | {"quotes": self.quotes.document()}

    def since_fit(self, parent: Market) -> MoveSinceFit:
        """The move in spot, time and curves from the parent's fit to this step."""
        as_of = self.as_of or parent.carry.timeline.as_of
        rates = self.discount_curve.curve_at(parent, as_of) if self.discount_curve else None
        yields = self.asset_yield_curve.curve_at(parent, as_of) if self.asset_yield_curve else None
        move = MarketShift(
            new_spot=self.spot, as_of=as_of, discount_curve=rates, yield_curve=yields, dynamic="sticky_strike"
        ).since_fit(parent)
        return replace(move, strike_spot=self.strike_spot) if self.strike_spot else move

    def market(self, parent: Market) -> Market:
        """The market that a step with no quotes makes from its parent."""
        move = self.since_fit(parent)
        return shifted_market(move, self.whole_history(parent, move.carry.timeline))

    def built(self, parent: Built) -> Built:
        """The market that a step with no quotes makes from its parent, with its report."""
        move = self.since_fit(parent.market)
        market = shifted_market(move, self.whole_history(parent.market, move.carry.timeline))
        built = reported(parent, move, market)
        return replace(built, notices=(*self.warnings(parent.market, market.carry), *filter(self.keeps, built.notices)))

    def whole_history(self, parent: Market, timeline: Timeline) -> History:
        """The parent's history, with this step's days, prints and dividends added."""
        require_no_split_by(parent, timeline.as_of)
        history = parent.history
        if self.history:
            with at("history"):
                history = joined(history, self.history.to_engine(timeline).after_splits(history.splits))
        history = with_dividends_paid(history, parent, timeline.as_of)
        prints = self.all_prints(parent)
        return history if prints is history.prints else replace(history, prints=prints)

    def all_prints(self, parent: Market) -> tuple[Print, ...]:
        """The extremes that the feed has printed up to this step, the parent's included."""
        timeline = parent.carry.timeline
        if self.prints is not None:
            own = [each.to_engine(timeline) for each in self.prints]
            return extremes([*prints_of(parent), *own])
        if self.as_of is None:
            return parent.history.prints
        return with_print(prints_of(parent), parent, timeline.as_of, self.as_of, self.spot or parent.spot)

    def having_printed(self, prints: tuple[Print, ...], parent: Market) -> "Step":
        """A step like this one, which has no `prints` yet, with these as its `all_prints`, listed only if need be."""
        if self.all_prints(parent) == prints:
            return self
        known = set(prints_of(parent))
        own = (each for each in prints if each not in known)
        listed = [PrintIn.model_construct(time=each.time, price=each.price, period=each.period) for each in own]
        return self.model_copy(update={"prints": listed})

    def keeps(self, notice: Notice) -> bool:
        """Whether a warning of the parent's still applies."""
        new_curves = [name for name in ("discount_curve", "asset_yield_curve") if getattr(self, name)]
        return still_applies(notice, self.as_of, new_curves)

    def warnings(self, parent: Market, carry: Carry) -> list[Notice]:
        """The warnings about this step's new curves and its move from the parent."""
        notices = list[Notice]()
        for name, curve in (("discount_curve", carry.discount_curve), ("asset_yield_curve", carry.yield_curve)):
            if given := getattr(self, name):
                is_quoted = name == "discount_curve" or not carry.is_future
                if is_quoted:
                    notices += odd_rates(np.divide(curve.integrals, curve.times), name)
                notices += roll_warnings(given.curve, _carry_at(parent, given.as_of).timeline, name)
        has_new_quotes = self.replace_quotes or self.table is not None
        return notices + tick_warnings(parent, carry, has_new_quotes, self.asset_yield_curve is not None)

    def followed_by(self, later: "Step", parent: Market) -> "Step":
        """Combine this step and a later one into one, with no quotes and no prints."""
        yields = later.asset_yield_curve
        if yields and isinstance(yields.curve, Forwards):
            yields = yields.model_copy(update={"discount_curve": yields.discount_curve or self.discount_curve})
        spot, as_of = later.spot or self.spot, later.as_of or self.as_of
        return Step.model_construct(
            spot=None if spot == parent.spot else spot,
            as_of=as_of if as_of and as_of.isoformat() != parent.carry.timeline.as_of.isoformat() else None,
            discount_curve=later.discount_curve or self.discount_curve,
            asset_yield_curve=yields or self.asset_yield_curve,
            history=_joined_rows(self.history, later.history, parent, as_of),
        )


class TickIn(Input):
    """A change to a base snapshot: a new spot, time, curve, quotes or history."""

    model_config = example({"spot": 1.5145})

    spot: Price | None = None
    as_of: Moment | None = None
    """The new time, no earlier than the base's.

    If it is given, the spot is a real print, which barriers remember; if not, the spot is a what-if.
    """
    discount_curve: DiscountCurveIn | None = None
    asset_yield_curve: YieldCurveIn | None = None
    quotes: ChangedQuotesIn | None = None
    """The quotes that have changed or are new, of the same type as the base's."""
    replace_quotes: bool = False
    """Whether `quotes` replace all of the base's quotes."""
    smile_dynamic: TickDynamic | None = None
    """How the other quotes follow the spot. Default: `sticky_moneyness` if they are in delta, or `sticky_strike`."""
    history: HistoryIn | None = None
    """Days, official prices and dividends to add to the history. One that the base already has is replaced."""
    keep: bool = False
    """Whether to keep the tick as long as any snapshot, and not for SKEWD_TICK_RETENTION_HOURS."""

    @property
    def only_keeps(self) -> bool:
        """Whether the tick changes nothing in the market."""
        return all(getattr(self, name) is None for name in _CHANGES)

    def step(self, earlier: Step, parent: Market) -> Step:
        """The step from the parent to this tick, without quotes. `earlier` is the step that made the base."""
        self._require_a_change()
        before = replace(_carry_at(parent, earlier.as_of), spot=earlier.spot or parent.spot)
        as_of, spot = self.as_of or before.timeline.as_of, self.spot or before.spot
        after = replace(later_carry(before, as_of, expires_on_dates(parent))[0], spot=spot)
        rates, yields = None, None
        if self.discount_curve:
            rates = GivenRates(curve=self.discount_curve, as_of=_dated(self.discount_curve, as_of))
        if curve := self.asset_yield_curve:
            with_them: Json = {"spot": spot, "discount_curve": rates} if isinstance(curve, Forwards) else {}
            yields = GivenYields(curve=curve, as_of=_dated(curve, as_of), **with_them)
        change = Step(spot=spot, as_of=as_of, discount_curve=rates, asset_yield_curve=yields, history=self.history)
        step = earlier.followed_by(change, parent)
        dynamic = self.smile_dynamic or default_dynamic(parent)
        prints = earlier.all_prints(parent)
        if is_a_real_print(before.timeline.as_of, self.as_of, has_spot=self.spot is not None):
            prints = with_print(prints or prints_of(parent), parent, before.timeline.as_of, as_of, spot)
        step = step.having_printed(prints, parent)
        strike_spot = next_strike_spot(earlier.strike_spot or before.spot, before, after, dynamic)
        has_smile = parent.quotes is not None and not self.replace_quotes
        return step.model_copy(update={"strike_spot": strike_spot}) if has_smile and strike_spot != spot else step

    def _require_a_change(self) -> None:
        if self.history and self.history.prints:
            raise Invalid("a tick is itself a print; leave this out", "history", "prints")
        if self.replace_quotes and self.quotes is None:
            raise Invalid("has no effect without quotes", "replace_quotes")
        if self.only_keeps:
            if self.smile_dynamic:
                raise Invalid("has no effect unless the spot moves", "smile_dynamic")
            if not self.keep:
                raise Invalid(f"a tick needs at least one of {', '.join(_CHANGES)} or keep")


class SnapshotIn(snapshots.SnapshotIn):
    """One underlying's market data at one time, with the steps of any ticks applied to it."""

    follows: Reference | None = None
    """An earlier snapshot, from which this one takes what it leaves out.

    That is the history, the dividends to come, `splits`, `dates` and `currency`. If the day has changed, the earlier
    spot becomes that day's close, unless `history` gives it. `input` shows the result, which alone gives the id.
    """
    ticks: Annotated[list[Step], between(0, LONGEST_CHAIN + 1)] = []
    """Only in the input of a tick: what has changed since the rest of this request, in the service's own terms."""

    def first(self) -> snapshots.SnapshotIn:
        """The snapshot that the ticks start from: this request without `ticks` and `follows`."""
        fields = {name: getattr(self, name) for name in snapshots.SnapshotIn.model_fields}
        return snapshots.SnapshotIn.model_construct(self.model_fields_set - {"ticks", "follows"}, **fields)


def tick_id(parent_id: str, document: Json) -> str:
    """A tick's id, from its parent's id and its step's document.

    A step that changes nothing has its parent's id. This rule may never change.
    """
    return snapshots.content_hash({"parent": parent_id, "step": _digested(document)}) if document else parent_id


def _digested(document: Json) -> Json:
    """The document with each column of a chain or a table as its SHA-256, which is far quicker than writing it out."""
    name = "table" if "table" in document else "quotes"
    columns = document.get(name)
    if columns is None or columns.get("type", "chain") != "chain":
        return document
    return document | {
        name: {field: _digest(value) if type(value) is list else value for field, value in columns.items()}
    }


def _digest(column: list[Any]) -> str:
    """A column's SHA-256. Numbers are little-endian doubles, with -1 for a null. Texts and times are a line each."""
    try:
        numbers = np.array(array("d", column), "<f8")
    except TypeError:
        kinds = set(map(type, column))
        if str in kinds:
            lines = "\n".join(column if len(kinds) == 1 else map(str, column))
            return hashlib.sha256(lines.encode(errors="replace")).hexdigest()
        numbers = np.nan_to_num(np.array(column, "<f8"), nan=-1.0)
    return hashlib.sha256((numbers + 0.0).tobytes()).hexdigest()


def _dated(curve: Input, as_of: date) -> date | None:
    return None if isinstance(curve, FlatCurve) else as_of


def _joined_rows(
    earlier: HistoryIn | None, later: HistoryIn | None, parent: Market, as_of: date | None
) -> HistoryIn | None:
    if later is None or later.is_empty:
        return earlier
    timeline = _carry_at(parent, as_of).timeline
    with at("history"):
        rows = later.to_engine(timeline)
    return HistoryIn.of(joined(earlier.to_engine(timeline), rows) if earlier else rows)
