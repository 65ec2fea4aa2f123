"""Checks on a book's instruments when the book is posted, so that a fault does not wait for the first valuation."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date
from functools import lru_cache

from app.api.books.positions import PositionIn
from app.schemas.instruments.scripts import Scripted, ScriptIn
from app.schemas.market.snapshots import SnapshotIn
from engine import limits
from engine.errors import Limit, Unsupported, at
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


def require_valid_terms(positions: Sequence[PositionIn]) -> None:
    """Refuse an instrument that no market could price. The positions' times must be dates by now."""
    checked = set()
    for place, position in enumerate(positions):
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
        with suppress(Unsupported):  # it may be unsupported only on this stand-in market
            instrument.to_engine(_market_before(min(_days_in(position))))


def _asset_names(position: PositionIn) -> list[str]:
    return list(position.assets or [THE_PRICE])


def _days_in(position: PositionIn) -> Iterator[int]:
    """The ordinal of each date in the instrument's terms."""
    for _, value in position.instrument:
        items = value if isinstance(value, list | tuple) else [value]
        yield from (item.toordinal() for item in items if isinstance(item, date))


@lru_cache(maxsize=1024)
def _market_before(first_day: int) -> Market:
    """A flat market two days before a contract's first date, so that it needs no history in any time zone."""
    eve = date.fromordinal(max(first_day - 2, 1))
    flat = {"discount_curve": {"type": "flat", "rate": 0.0}, "quotes": {"type": "flat", "vol": 0.2}}
    return SnapshotIn.model_validate({"underlying": "X", "as_of": eve.isoformat(), "spot": 1.0, **flat}).build().market
