"""Checks on a book's instruments when the book is posted, so that a fault does not wait for the first valuation."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime
from functools import lru_cache

from app.api.books.positions import PositionIn
from app.schemas.instruments.options import VanillaIn
from app.schemas.instruments.scripts import Scripted, ScriptIn
from app.schemas.market.snapshots import SnapshotIn
from engine import limits
from engine.dates.timeline import day_of
from engine.errors import Invalid, Limit, Unsupported, at
from engine.instruments.scripts.contract import THE_PRICE
from engine.instruments.scripts.program import Program
from engine.market import Market


def require_few_dates(positions: Sequence[PositionIn]) -> None:
    """Refuse scripts with too many dates, before their counts are expanded into lists of dates."""
    total = 0
    for place, position in enumerate(positions):
        if isinstance(position.instrument, Scripted):
            with at("positions", place, "instrument"):
                count = position.instrument.to_trade().text(_asset_names(position)).date_count
                if count > limits.OBSERVATIONS:
                    raise Limit(f"{count} dates are more than the limit of {limits.OBSERVATIONS}")
            total += count
    if total > limits.BOOKED_DATES:
        raise Limit(f"the scripts have {total} dates, more than the limit of {limits.BOOKED_DATES}", "positions")


def require_valid_terms(positions: Mapping[int, PositionIn]) -> None:
    """Refuse an instrument that no market could price. The positions are by place, and their times are dates by now."""
    checked = set()
    for place, position in sorted(positions.items()):
        if position.trade or position.exercises:
            with at("positions", place):
                require_dates_in_order(position)
        if position.instrument.strip_kind is not None:
            continue
        terms = position.instrument.model_dump_json(exclude={"notional"}), *_asset_names(position)
        if terms not in checked:
            checked.add(terms)
            with at("positions", place, "instrument"):
                _check(position)


def _check(position: PositionIn) -> None:
    instrument = position.instrument
    names = _asset_names(position)
    if isinstance(instrument, ScriptIn):
        Program.of(instrument.to_trade().text(names), names)
    elif not isinstance(instrument, Scripted):
        trade = instrument.to_trade()
        with suppress(Unsupported):  # it may be unsupported only on this stand-in market
            if days := [moment.toordinal() for moment in trade.moments()]:
                trade.resolve(_market_before(min(days)))


def require_dates_in_order(position: PositionIn) -> None:
    """Refuse a deal after the expiry, and an exercise that the option does not allow at its time."""
    instrument = position.instrument
    expiry = getattr(instrument, "expiry", None)
    dealt = position.dealt
    if dealt and isinstance(expiry, date) and _is_before(expiry, dealt):
        raise Invalid(f"is after the expiry, {expiry.isoformat()}", "trade", "time")
    for index, exercise in enumerate(position.exercises or ()):
        with at("exercises", index):
            if not isinstance(instrument, VanillaIn) or instrument.quanto:
                raise Invalid("only a vanilla that is no quanto can be exercised")
            _require_exercisable(instrument, dealt, exercise.time)
            if exercise.notional == 0:
                raise Invalid("must not be zero", "notional")


def _require_exercisable(option: VanillaIn, dealt: date | None, time: date) -> None:
    assert isinstance(option.expiry, date)
    if dealt and _is_before(time, dealt):
        raise Invalid(f"is before the option was dealt, on {dealt.isoformat()}", "time")
    if day_of(option.expiry) < day_of(time):
        raise Invalid(f"{time.isoformat()} is after the expiry, {option.expiry.isoformat()}", "time")
    days = [day_of(when) for when in (*(option.exercise_dates or ()), option.expiry) if isinstance(when, date)]
    if option.exercise != "american" and day_of(time) not in days:
        raise Invalid(f"is not a day on which this {option.exercise} option can be exercised", "time")


def _is_before(first: date, second: date) -> bool:
    """Whether one time is surely before another: by the clock if both have one, and otherwise by the day."""
    if isinstance(first, datetime) and isinstance(second, datetime):
        return first < second
    return day_of(first) < day_of(second)


def _asset_names(position: PositionIn) -> list[str]:
    return list(position.assets or [THE_PRICE])


@lru_cache(maxsize=1024)
def _market_before(first_day: int) -> Market:
    """A flat market two days before a contract's first date, so that it needs no history in any time zone."""
    eve = date.fromordinal(max(first_day - 2, 1))
    flat = {"discount_curve": {"type": "flat", "rate": 0.0}, "quotes": {"type": "flat", "vol": 0.2}}
    return SnapshotIn.model_validate({"underlying": "X", "as_of": eve.isoformat(), "spot": 1.0, **flat}).build().market
