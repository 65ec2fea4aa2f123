"""Reads past closes, highs and lows, as they printed."""

from datetime import date, datetime
from typing import NamedTuple

import numpy as np

from app.ingest.findings import Findings, ask
from app.ingest.histories.tables import Daily, day_at, is_adjusted_close, matching
from app.ingest.known.history_names import SPLITS
from app.ingest.tables.moments import NEW_YORK
from app.schemas.common import Json
from engine.dates.timeline import Timeline
from engine.dates.us_close import us_closing_time
from engine.numerics.arrays import Floats

_MOST_OUTSIDE = 0.2
"""The largest share of closes that may lie outside their day's range, as a settlement price sometimes does."""
_WEEKLY_GAP, _FEWEST_BARS = 7, 5
_RECENT_DAYS = 7
_CLOSE_DIFFERS, _CLOSE_CONTRADICTS = 1.25, 2.0
"""Ratios between a recent close and the spot that cause a warning and an error."""
_SAME_PRICE = 1e-6
"""The relative difference within which two files agree. Yahoo's prices are in single precision."""


class Bar(NamedTuple):
    """One day's prices. The high and the low are None if the file has no column for either."""

    close: float
    high: float | None
    low: float | None


def price_history(tables: list[Daily], timeline: Timeline, spot: float, findings: Findings) -> Json:
    """The rows of a snapshot's `history`, in date order; empty if no table has a close up to `as_of`."""
    bars: dict[date, Bar] = {}
    for daily in tables:
        for day, bar in _bars(daily, timeline, spot).items():
            known = bars.setdefault(day, bar)
            if abs(known.close / bar.close - 1) > _SAME_PRICE:
                raise daily.table.fault(f"the close of {day} is {bar.close:g}, but {known.close:g} in another file")
            bars[day] = max(known, bar, key=lambda each: (each.high or 0, -(each.low or 0), each.close))
    if not bars:
        return {}
    days = sorted(bars)
    history: Json = {"dates": [day.isoformat() for day in days], "closes": [bars[day].close for day in days]}
    if any(bar.high for bar in bars.values()):
        history["highs"] = [bars[day].high or bars[day].close for day in days]
        history["lows"] = [bars[day].low or bars[day].close for day in days]
    read = (
        f"{daily.table.header[at]!r} in {daily.table.where()}"
        for daily in tables
        for at, name in daily.table.used.items()
        if name == "close"
    )
    findings.infer("history", f"{len(days)} day(s), {days[0]} to {days[-1]}", f"closes from {'; '.join(sorted(read))}")
    return history


def _bars(daily: Daily, timeline: Timeline, spot: float) -> dict[date, Bar]:
    table = daily.table
    if daily.column("dividend") is not None and daily.column("ex_date") is not None:
        return {}  # a list of dividends, whose prices are only those that its yields were worked out from
    close, dated = daily.column("close"), daily.column("date")
    if dated is None:
        return {}
    if close is None:
        if adjusted := next(filter(is_adjusted_close, table.header), None):
            why = f"{table.where()} has only adjusted closes, and contracts fix on closes as they printed"
            raise ask("columns", f"{why} (close:{adjusted[:40]} reads them all the same)")
        return {}
    days, closes = daily.days(dated), daily.numbers(close)
    blank = ~(closes > 0) | np.isnan(days)
    late = ~blank & (days > _last_day_closed(timeline))
    split = ~blank & ~late & daily.before_split(days) & (not daily.is_named(close))
    table.leave_out(blank, "of past prices with no date or close")
    table.leave_out(late, "of prices after as_of", warns=bool(late.any() and (blank | late).all()))
    table.leave_out(split, "of prices that are adjusted for a later split", warns=True)
    kept = ~(blank | late | split)
    if not kept.any():
        return {}
    daily = Daily(table.take(kept), daily.underlying)
    days, closes = days[kept], closes[kept]
    ranges = _ranges(daily, days, closes)
    if not daily.is_named(close):
        _require_unadjusted(daily, close, days, closes)
        _require_near_spot(daily, close, days, closes, timeline.today, spot)
    bars: dict[date, Bar] = {}
    for row, (day, price, (high, low)) in enumerate(zip(map(day_at, days), closes.tolist(), ranges, strict=True)):
        if bars.setdefault(day, bar := Bar(price, high, low)) != bar:
            raise daily.table.fault(f"{day} is listed twice at different prices; send one row a day", row)
    return bars


def _last_day_closed(timeline: Timeline) -> int:
    """The ordinal of the last day that has closed by `as_of`. A day closes at its cut, or else with New York."""
    as_of, today = timeline.as_of, timeline.today
    if not isinstance(as_of, datetime):
        return today.toordinal()
    cut, in_new_york = timeline.cut_on(today), as_of.astimezone(NEW_YORK)
    if cut is None and in_new_york.utcoffset() == as_of.utcoffset():
        cut = datetime.combine(today, us_closing_time(today), NEW_YORK)
    return today.toordinal() - (cut is not None and in_new_york < cut)


def _ranges(daily: Daily, days: Floats, closes: Floats) -> list[tuple[float | None, float | None]]:
    """Each day's high and low. The close stands for one that is missing, or that does not reach it."""
    table, columns = daily.table, [daily.column("high"), daily.column("low")]
    if columns == [None, None]:
        return [(None, None)] * closes.size
    gaps = np.diff(np.unique(days))
    if gaps.size >= _FEWEST_BARS and np.median(gaps) >= _WEEKLY_GAP:
        raise table.fault(
            "its rows are weeks or months, whose dates may not be those of their closes; send daily prices"
        )
    stated = (closes if column is None else daily.numbers(column) for column in columns)
    highs, lows = (np.where(values > 0, values, closes) for values in stated)
    outside = (highs < closes) | (lows > closes)
    if outside.sum() > max(1, _MOST_OUTSIDE * closes.size):
        raise ask("columns", f"{table.where(int(outside.argmax()))}: many closes lie outside their day's high and low")
    first = f"first {table.where(int(outside.argmax()))}"
    table.findings.leave_out("cells", int(outside.sum()), "of highs or lows that do not reach the close", first, True)
    return list(zip(np.maximum(highs, closes).tolist(), np.minimum(lows, closes).tolist(), strict=True))


def _require_unadjusted(daily: Daily, close: int, days: Floats, closes: Floats) -> None:
    """Refuse yfinance's default download, whose Close is adjusted: before a dividend it is not in whole cents."""
    table = daily.table
    if matching(table, SPLITS) is None or any(map(is_adjusted_close, table.header)):
        return
    earlier = closes[days < days[table.hints(daily.column("dividend")) > 0].max(initial=0)]
    if earlier.size and np.mean(np.abs(earlier - earlier.round(2)) > 1e-7 * earlier) > 0.5:
        why = f"{table.where()}: the closes seem to be adjusted for dividends; download them with auto_adjust=False"
        raise ask("columns", f"{why} (close:{table.header[close][:40]} reads them all the same)")


def _require_near_spot(daily: Daily, close: int, days: Floats, closes: Floats, today: date, spot: float) -> None:
    table, last = daily.table, int(days.argmax())
    gap = max(closes[last] / spot, spot / closes[last])
    if today.toordinal() - days[last] > _RECENT_DAYS or gap < _CLOSE_DIFFERS:
        return
    seen = f"{table.where(last)}: the close of {closes[last]:g} is far from the spot of {spot:g}"
    if gap > _CLOSE_CONTRADICTS:
        why = f"{seen}, so it is another underlying's, or in another unit"
        raise ask("columns", f"{why} (close:{table.header[close][:40]} reads it all the same)")
    table.findings.warn("assumed", f"{seen}; it is taken to be of the same underlying")
